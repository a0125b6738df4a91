import { type Result, ResultAsync } from 'neverthrow'
import type { Entity } from '../../core/definition/entity.js'
import type { Service } from '../../core/definition/service.js'
import type { AppError } from '../../core/errors/define-error.js'
import type { Ctx } from '../../core/request/ctx.js'
import { inSpan, isTracing } from '../../core/request/tracing.js'

type Operation<Args extends unknown[], T> = (ctx: Ctx, ...args: Args) => ResultAsync<T, AppError>

const failuresIn = (result: Result<unknown, AppError>): AppError[] => (result.isErr() ? [result.error] : [])

/** Gives each operation a span, named as in `Ticket.list`. */
export function traced({ name }: Entity, service: Service): Service {
  const inOwnSpan = <Args extends unknown[], T>(
    operation: keyof Service,
    run: Operation<Args, T>,
  ): Operation<Args, T> => {
    const spec = {
      name: `${name}.${operation}`,
      attributes: { 'duet.entity': name, 'duet.operation': operation },
      failuresIn,
    }
    return (ctx, ...args) =>
      isTracing()
        ? new ResultAsync(inSpan<Result<T, AppError>>(ctx, spec, async () => run(ctx, ...args)))
        : run(ctx, ...args)
  }
  return {
    get: inOwnSpan('get', service.get.bind(service)),
    getBy: inOwnSpan('getBy', service.getBy.bind(service)),
    list: inOwnSpan('list', service.list.bind(service)),
    listAll: inOwnSpan('listAll', service.listAll.bind(service)),
    count: inOwnSpan('count', service.count.bind(service)),
    countBy: inOwnSpan('countBy', service.countBy.bind(service)),
    stats: inOwnSpan('stats', service.stats.bind(service)),
    upsert: inOwnSpan('upsert', service.upsert.bind(service)),
    create: inOwnSpan('create', service.create.bind(service)),
    update: inOwnSpan('update', service.update.bind(service)),
    delete: inOwnSpan('delete', service.delete.bind(service)),
  }
}
