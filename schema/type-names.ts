import { StartError } from '../src/core/errors/start-error.js'

/** Hands out the schema's type names. What the program named itself keeps its name, and a generated one gives way. */
export class TypeNames {
  /** For each name, what it stands for. Two places with the same signature share one type. */
  readonly #signatures = new Map<string, string>()

  /** For a name that the program chose. */
  reserve(name: string, signature: string): void {
    const known = this.#signatures.get(name) ?? signature
    if (known !== signature)
      throw new StartError(`Two GraphQL types are named ${name}. Give one another name, with .meta({ id }).`)
    this.#signatures.set(name, signature)
  }

  /** Gives `name` if it is free, or else `fallback`. */
  claim(name: string, fallback: string, signature = `generated ${this.#signatures.size}`): string {
    const free = [name, fallback].find(
      (candidate) => (this.#signatures.get(candidate) ?? signature) === signature,
    )
    if (free === undefined) {
      throw new StartError(
        `A generated GraphQL type can be named neither ${name} nor ${fallback}. Rename what has one of those names, or name the field's type with .meta({ id }).`,
      )
    }
    this.#signatures.set(free, signature)
    return free
  }
}
