import { invalidArgument } from '../errors.js'
import { show } from './describe.js'

/** The modes that a transport can support. Any `b` or `t` flag has already been removed. */
export type Mode = 'r' | 'w' | 'a' | 'wx' | 'ax' | 'r+'

/** All modes, including those that only local files support. */
export type AnyMode = Mode | 'w+' | 'a+' | 'wx+' | 'ax+'

// The binary and text flags of C's fopen are accepted, and have no effect.
type Flag = '' | 'b' | 't'
export type ReadMode = `r${Flag}`
export type WriteMode = `${'w' | 'a'}${Flag | `${Flag}x` | `x${Flag}`}`
export type DuplexMode = `r${Flag}+` | `r+${Flag}`
export type EditMode = `${'w' | 'a'}${'' | 'x'}${`${Flag}+` | `+${Flag}`}`

export const MODES: readonly Mode[] = ['r', 'w', 'a', 'wx', 'ax', 'r+']
export const ALL_MODES: readonly AnyMode[] = [...MODES, 'w+', 'a+', 'wx+', 'ax+']

/** Validates a mode, and removes its `b` or `t` flag. */
export function parseMode(value: unknown = 'r'): AnyMode {
  const withoutFlag = typeof value === 'string' ? value.replace(/(?<=.)[bt]/, '') : value
  const mode = ALL_MODES.find((known) => known === withoutFlag)
  if (!mode) throw invalidArgument(`The mode must be one of ${ALL_MODES.join(', ')}, got ${show(value)}.`)
  return mode
}

export function appends(mode: AnyMode): boolean {
  return mode.startsWith('a')
}
