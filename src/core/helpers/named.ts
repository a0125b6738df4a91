/** Tracers name a span after its function, and an unnamed one after every plugin that has loaded. */
export function named<Work extends { name: string }>(name: string, work: Work): Work {
  if (work.name === '' || work.name === 'handler') Reflect.defineProperty(work, 'name', { value: name })
  return work
}
