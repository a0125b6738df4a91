// For `node --import`: the process starts at the instant in CLOCK, and time goes on from there.
const RealDate = Date
const shift = RealDate.parse(process.env.CLOCK) - RealDate.now()
// An S3 server refuses a signature from another time than its own.
const isSigning = () => 'FILES_ACCESS_KEY' in process.env && new Error().stack.includes('aws4fetch')
const now = () => RealDate.now() + (isSigning() ? 0 : shift)

globalThis.Date = new Proxy(RealDate, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
  get: (target, name) => (name === 'now' ? now : Reflect.get(target, name)),
})
