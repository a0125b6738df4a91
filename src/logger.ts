import { type DestinationStream, destination, type Logger, pino } from 'pino'

/** Writes from this thread: pino's worker transports lose the last lines at exit. */
async function standardOutput(): Promise<DestinationStream> {
  if (!process.stdout.isTTY) return destination({ fd: 1, sync: true })
  const { default: pretty } = await import('pino-pretty')
  return pretty({ sync: true, ignore: 'pid,hostname', singleLine: true, errorLikeObjectKeys: ['errors'] })
}

export async function createLogger(level: string, stream?: DestinationStream): Promise<Logger> {
  return pino({ level }, stream ?? (await standardOutput()))
}
