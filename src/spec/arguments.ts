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

/** Sorts out `mode?, options?, block?`, any of which may be left out or `undefined`. */
export function parseArguments(given: unknown[], defaults: OpenOptions): Arguments {
  const rest = given.filter((argument) => argument !== undefined)
  const mode = parseMode(
    typeof rest[0] === 'object' || typeof rest[0] === 'function' ? undefined : rest.shift(),
  )
  const options = checkOptions(typeof rest[0] === 'function' ? undefined : rest.shift(), defaults)
  const block = typeof rest[0] === 'function' ? (rest.shift() as Arguments['block']) : undefined
  if (rest.length > 0) {
    throw invalidArgument(
      `open takes a spec, a mode, options and a block, in that order, but then got ${show(rest[0])}.`,
    )
  }
  return { mode, options, block }
}
