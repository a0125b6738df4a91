import type { FastifyInstance, InjectOptions, LightMyRequestResponse } from 'fastify'
import { z } from 'zod'

export const logLineSchema = z.looseObject({
  level: z.number(),
  msg: z.string().optional(),
  req_id: z.string().optional(),
  errors: z.array(z.looseObject({ code: z.string() })).optional(),
})

export type LogLine = z.output<typeof logLineSchema>

export interface TestResponse<Body> {
  status: number
  headers: LightMyRequestResponse['headers']
  /** Parsed when it is JSON. `Body` is the caller's word, and is not checked. */
  body: Body
  /** The body as it came, as of a file. */
  bytes: Buffer
  /** The lines that carry this request's id. */
  logs: LogLine[]
}

export interface GraphqlTestResponse<Data> extends TestResponse<unknown> {
  data?: Data
  errors?: { message: string; path?: (string | number)[]; extensions: Record<string, unknown> }[]
}

type Json = Record<string, unknown>

export interface TestClient {
  rest<Body = Json>(
    method: InjectOptions['method'],
    url: string,
    body?: InjectOptions['payload'],
    headers?: InjectOptions['headers'],
  ): Promise<TestResponse<Body>>
  graphql<Data = Json>(
    query: string,
    variables?: Json,
    headers?: InjectOptions['headers'],
  ): Promise<GraphqlTestResponse<Data>>
}

export function createClient(app: FastifyInstance, logs: LogLine[], token?: string): TestClient {
  const rest = async <Body>(
    ...[method, url, payload, headers]: Parameters<TestClient['rest']>
  ): Promise<TestResponse<Body>> => {
    const logged = logs.length
    const response = await app.inject({
      method,
      url,
      // It would be sent as JSON.
      payload: payload instanceof Uint8Array ? Buffer.from(payload) : payload,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    })
    const isFile = 'accept-ranges' in response.headers && 'content-disposition' in response.headers
    const isJson =
      /[/+]json\b/.test(String(response.headers['content-type'])) && response.body !== '' && !isFile
    return {
      status: response.statusCode,
      headers: response.headers,
      // A response has no type, so the test says which it expects.
      body: isJson ? response.json() : (response.body as Body),
      bytes: response.rawPayload,
      logs: logs.slice(logged).filter((line) => line.req_id === response.headers['x-request-id']),
    }
  }
  return {
    rest,
    async graphql<Data>(query: string, variables?: Json, headers?: InjectOptions['headers']) {
      const response = await rest<Pick<GraphqlTestResponse<Data>, 'data' | 'errors'>>(
        'POST',
        '/graphql',
        { query, variables },
        headers,
      )
      return { ...response, ...response.body }
    },
  }
}
