import { hostname } from 'node:os'
import { type DestinationStream, type Logger, pino } from 'pino'
import { LogOutput } from './core/request/log-output.js'

async function standardOutput(): Promise<DestinationStream> {
  const format = process.stdout.isTTY
    ? (await import('pino-pretty')).prettyFactory({
        ignore: 'pid,hostname',
        singleLine: true,
        errorLikeObjectKeys: ['errors'],
      })
    : (line: string): string => line
  const output = new LogOutput((count) => {
    const line = {
      level: 50,
      time: Date.now(),
      pid: process.pid,
      hostname: hostname(),
      count,
      msg: 'log lines were lost',
    }
    return format(`${JSON.stringify(line)}\n`)
  })
  return { write: (line) => output.write(format(line)) }
}

let sharedOutput: Promise<DestinationStream> | undefined

export async function createLogger(level: string, stream?: DestinationStream): Promise<Logger> {
  return pino({ level }, stream ?? (await (sharedOutput ??= standardOutput())))
}
