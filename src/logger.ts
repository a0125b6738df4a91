import { type DestinationStream, destination, type Logger, pino } from 'pino'

/** One system call for the lines of one turn of the event loop. Only SIGKILL can lose them. */
function byTurn(stream: DestinationStream): DestinationStream {
  let lines = ''
  const flush = (): void => {
    if (lines !== '') stream.write(lines)
    lines = ''
  }
  process.on('exit', flush)
  return {
    write(line) {
      if (lines === '') setImmediate(flush)
      lines += line
    },
  }
}

/** Writes from this thread: pino's worker transports lose the last lines at exit. */
async function standardOutput(): Promise<DestinationStream> {
  if (!process.stdout.isTTY) return byTurn(destination({ fd: 1, sync: true }))
  const { default: pretty } = await import('pino-pretty')
  return pretty({ sync: true, ignore: 'pid,hostname', singleLine: true, errorLikeObjectKeys: ['errors'] })
}

let sharedOutput: Promise<DestinationStream> | undefined

export async function createLogger(level: string, stream?: DestinationStream): Promise<Logger> {
  return pino({ level }, stream ?? (await (sharedOutput ??= standardOutput())))
}
