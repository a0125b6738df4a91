import type { ExecutionResult, GraphQLError, GraphQLFormattedError } from 'graphql'
import type { AppError } from '../../src/core/errors/define-error.js'
import { fromThrown } from '../../src/core/errors/results.js'
import type { PublicError } from '../../src/core/request/request-record.js'
import type { Refusal } from './request-errors.js'

export interface GraphqlResponse {
  data?: Record<string, unknown> | null
  errors?: GraphQLFormattedError[]
}

/** Keeps the raw error for the log, and gives the client's form of it. */
export type Reporter = (error: AppError) => PublicError

export function formatRefusal(report: Reporter, { error, locations }: Refusal): GraphQLFormattedError {
  const { message, members } = report(error)
  return { message, locations, extensions: members }
}

/** Resolvers fail with a `Fault` only, so any other error is graphql's own: a null or a value of the wrong type. */
export const errorOfField = (fault: GraphQLError): AppError =>
  fromThrown(fault.originalError ?? new Error(fault.message))

const formatFieldError = (report: Reporter, fault: GraphQLError): GraphQLFormattedError => ({
  ...formatRefusal(report, { error: errorOfField(fault), locations: fault.locations }),
  path: fault.path,
})

export const formatResult = (report: Reporter, { data, errors }: ExecutionResult): GraphqlResponse =>
  errors?.length ? { errors: errors.map((fault) => formatFieldError(report, fault)), data } : { data }
