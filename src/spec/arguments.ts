import { invalidArgument } from '../errors.js'
import { show } from './describe.js'
import { parseMode, type AnyMode } from './mode.js'
import { checkOptions } from './options/check-options.js'
import type { OpenOptions } from './options/options.js'

export interface Arguments {
  mode: AnyMode
  options: OpenOptions
  block: ((handle: unknown) => unknown) | undefined
}

/** Parses the `mode, options, block` arguments of `open`. Each one may be omitted or `undefined`. */
export function parseArguments(args: unknown[], defaults: OpenOptions): Arguments {
  const rest = args.filter((argument) => argument !== undefined)
  const hasMode = typeof rest[0] !== 'object' && typeof rest[0] !== 'function'
  const mode = parseMode(hasMode ? rest.shift() : undefined)
  const hasOptions = typeof rest[0] !== 'function'
  const options = checkOptions(hasOptions ? rest.shift() : undefined, defaults)
  const hasBlock = typeof rest[0] === 'function'
  const block = hasBlock ? (rest.shift() as Arguments['block']) : undefined
  if (rest.length > 0) {
    throw invalidArgument(
      `open() got an unexpected argument: ${show(rest[0])}. It takes a spec, a mode, options and a block, in that order.`,
    )
  }
  return { mode, options, block }
}
