import { setTimeout as sleep } from 'node:timers/promises'
import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import { OperationTypeNode } from 'graphql'
import { CloseCode, makeServer, MessageType, stringifyMessage } from 'graphql-ws'
import type { RawData } from 'ws'
import type { AppError } from '../../src/core/errors/define-error.js'
import { describe } from '../../src/core/errors/describe-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { fromThrown } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { decodeText, parseJson } from '../../src/core/helpers/text.js'
import { CTX, DUET } from '../../src/core/request/keys.js'
import { bearerToken } from '../auth/auth.js'
import type { Plan } from './executor.js'
import { SocketOperation } from './socket-operation.js'

const MAX_OPERATIONS = 100
const MAX_UNSENT_BYTES = 4 * 2 ** 20
const READER_WAIT_MS = 10
const SUBSCRIBE_WAIT_MS = 10_000
const HEARTBEAT_MS = 30_000
const MAX_TIMER_MS = 2 ** 31 - 1
const TRY_AGAIN_LATER = 1013

const inAnyCase = (object: unknown, name: string): unknown =>
  isObject(object)
    ? Object.entries(object).find(([key, value]) => key.toLowerCase() === name && value)?.[1]
    : undefined

/** Some clients put their HTTP headers into the payload as they are, and some under `headers`. */
const authorizationIn = (payload: unknown): unknown =>
  inAnyCase(payload, 'authorization') ?? inAnyCase(inAnyCase(payload, 'headers'), 'authorization')

/** One client's socket. graphql-ws speaks the protocol; this adds the login, the limits and the log. */
export class SocketConnection {
  readonly #operations = new Set<SocketOperation>()
  readonly #cleanUps: (() => void)[] = []
  #hasEnded = false

  constructor(
    private readonly socket: WebSocket,
    private readonly request: FastifyRequest,
  ) {}

  serve(): void {
    const { socket } = this
    const runs = new WeakMap<object, { operation: SocketOperation; plan: Plan }>()
    const subscribing = new Set<Promise<unknown>>()
    const run = async (args: object): ReturnType<SocketOperation['run']> => {
      const { operation, plan } = runs.get(args) ?? {}
      if (!operation || !plan) return { data: null }
      const kind = plan.operation.node.operation
      // A subscription hears each write that is sent after it. One of the program's may never begin.
      if (kind === OperationTypeNode.MUTATION && subscribing.size > 0)
        await Promise.race([Promise.all(subscribing), sleep(SUBSCRIBE_WAIT_MS, undefined, { ref: false })])
      const outcome = operation.run(plan)
      if (kind === OperationTypeNode.SUBSCRIPTION) subscribing.add(outcome)
      return outcome.finally(() => subscribing.delete(outcome))
    }
    const server = makeServer({
      onConnect: ({ connectionParams }) =>
        this.#logIn(authorizationIn(connectionParams), connectionParams?.['duet-console'] === true),
      onSubscribe: (_connection, _id, payload) => {
        const operation = new SocketOperation(this.request, this.request[CTX].identity, () =>
          this.#operations.delete(operation),
        )
        if (this.#operations.add(operation).size > MAX_OPERATIONS) {
          const reason = `A socket runs at most ${MAX_OPERATIONS} operations at once`
          return operation.refuse({ error: errors.queryTooComplex({ reason }) })
        }
        try {
          return operation.plan(payload).match(
            (plan) => {
              const { document, node } = plan.operation
              const args = {
                schema: this.request.server[DUET].executor.schema,
                document,
                operationName: node.name?.value,
              }
              runs.set(args, { operation, plan })
              return args
            },
            (refusal) => operation.refuse(refusal),
          )
        } catch (thrown) {
          return operation.refuse({ error: fromThrown(thrown) })
        }
      },
      execute: run,
      subscribe: run,
    })
    const closed = server.opened(
      {
        protocol: socket.protocol,
        send: (text) => this.#send(text),
        close: (code = CloseCode.BadRequest, reason = '') => {
          this.#close(code, reason)
        },
        onMessage: (handle) =>
          socket.on('message', (data) => {
            this.#receive(data, handle)
          }),
      },
      undefined,
    )
    this.#cleanUps.push(() => void closed())
    socket.once('close', () => {
      this.#end()
    })
    // ws has closed the socket by itself, over a message that is too large or a faulty frame.
    socket.once('error', (cause) => {
      if (!this.#hasEnded)
        this.#explain(errors.badRequest({ reason: 'The socket broke the protocol or a limit', cause }))
      this.#end()
    })
    // ws answers each ping by itself, also to a client that never reads.
    socket.on('ping', () => this.#dropIfBehind())
    this.#watchHeartbeat()
  }

  #receive(data: RawData, handle: (text: string) => Promise<void>): void {
    if (this.#hasEnded || !Buffer.isBuffer(data)) return
    const text = decodeText(data).andThrough(parseJson)
    if (text.isErr()) {
      this.#close(CloseCode.BadRequest, 'The message is not valid JSON')
      return
    }
    handle(text.value).catch((cause: unknown) => {
      // What is left to fail here is the protocol: a message that only a server may send, or an overlong id.
      this.request.server.log.debug({ cause: describe(cause) }, 'socket message refused')
      this.#close(CloseCode.BadRequest, 'Invalid message received')
    })
  }

  /** Gives a client that is busy a moment to read, so that a burst waits as events and not as bytes. */
  async #send(text: string): Promise<void> {
    this.#dropIfBehind()
    if (this.#hasEnded) return
    if (this.socket.bufferedAmount < MAX_UNSENT_BYTES / 4) this.socket.send(text)
    else
      await Promise.race([new Promise((resolve) => this.socket.send(text, resolve)), sleep(READER_WAIT_MS)])
  }

  #dropIfBehind(): void {
    if (this.socket.bufferedAmount <= MAX_UNSENT_BYTES) return
    const reason = 'The client fell too far behind'
    this.#close(TRY_AGAIN_LATER, reason, errors.unavailable({ reason }))
  }

  /** Without a token the socket stays open, for public fields. */
  async #logIn(authorization: unknown, wantsNews: boolean): Promise<boolean> {
    const { [CTX]: ctx, server } = this.request
    if (authorization) await server[DUET].credentials.identify(ctx, bearerToken(authorization) ?? '')
    else if (!ctx.identity.hasToken) return true
    const { user } = ctx
    if (user.isErr() && user.error.code === errors.unavailable.code)
      this.#close(TRY_AGAIN_LATER, 'The token cannot be checked now', user.error)
    else if (user.isErr()) this.#close(CloseCode.Forbidden, 'Forbidden', user.error)
    if (this.#hasEnded) return false

    let known = user.unwrapOr(undefined)
    const check = (): void => {
      const { user } = ctx
      // The console follows its user by these pings. Each version of a user is one object.
      if (wantsNews && known !== user.unwrapOr(undefined)) {
        known = user.unwrapOr(undefined)
        const session = server[DUET].sessions.isLoggedOut(ctx.identity.token?.id ?? '')
          ? 'loggedOut'
          : 'changed'
        void this.#send(stringifyMessage({ type: MessageType.Ping, payload: { session } }))
      }
      if (user.isErr()) this.#close(CloseCode.Forbidden, 'The session has ended', user.error)
    }
    let timer: NodeJS.Timeout | undefined
    const checkAtExpiry = (): void => {
      check()
      const remaining = (ctx.identity.token?.expiresAt ?? 0) - Date.now()
      if (!this.#hasEnded) timer = setTimeout(checkAtExpiry, Math.min(remaining + 1, MAX_TIMER_MS))
    }
    // A turn later, which gives a logout sent on this very socket the chance to be answered.
    const checkSoon = (): void => void setImmediate(check)
    server[DUET].sessions.listeners.add(checkSoon)
    this.#cleanUps.push(() => {
      server[DUET].sessions.listeners.delete(checkSoon)
      clearTimeout(timer)
    })
    checkAtExpiry()
    return true
  }

  #watchHeartbeat(): void {
    let hasAnswered = true
    this.socket.on('pong', () => (hasAnswered = true))
    const heartbeat = setInterval(() => {
      if (hasAnswered) this.socket.ping()
      else this.socket.terminate()
      hasAnswered = false
    }, HEARTBEAT_MS)
    this.#cleanUps.push(() => {
      clearInterval(heartbeat)
    })
  }

  /** Lets go of everything at once: a client that has stopped reading will not finish the closing handshake. */
  #close(code: number, reason: string, error?: AppError): void {
    if (this.#hasEnded) return
    // A close frame holds 123 bytes of reason, and graphql-ws puts a client's id into one.
    const shown = Buffer.byteLength(reason) > 123 ? 'Invalid message received' : reason
    this.#explain(error ?? errors.badRequest({ reason: shown }))
    this.socket.close(code, shown)
    this.#end()
  }

  /** The line of the handshake is long written, so the reason goes into each operation's, or into one of its own. */
  #explain(error: AppError): void {
    if (this.#operations.size === 0)
      new SocketOperation(this.request, this.request[CTX].identity, () => undefined).refuse({ error })
    for (const operation of this.#operations) operation.note(error)
  }

  #end(): void {
    this.#hasEnded = true
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp()
  }
}
