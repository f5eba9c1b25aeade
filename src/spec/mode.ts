import { invalidArgument } from '../errors.js'
import { show } from './describe.js'

/** A mode as a transport sees it, without a `b` or `t`. */
export type Mode = 'r' | 'w' | 'a' | 'wx' | 'ax' | 'r+'

/** With those that only files have. */
export type AnyMode = Mode | 'w+' | 'a+' | 'wx+' | 'ax+'

type Flag = '' | 'b' | 't'
export type ReadMode = `r${Flag}`
export type WriteMode = `${'w' | 'a'}${Flag | `${Flag}x` | `x${Flag}`}`
export type DuplexMode = `r${Flag}+` | `r+${Flag}`
export type EditMode = `${'w' | 'a'}${'' | 'x'}${`${Flag}+` | `+${Flag}`}`

export const MODES: readonly Mode[] = ['r', 'w', 'a', 'wx', 'ax', 'r+']
export const ALL_MODES: readonly AnyMode[] = [...MODES, 'w+', 'a+', 'wx+', 'ax+']

export function parseMode(given: unknown = 'r'): AnyMode {
  const plain = typeof given === 'string' ? given.replace(/(?<=.)[bt]/, '') : given
  const mode = ALL_MODES.find((known) => known === plain)
  if (!mode) throw invalidArgument(`The mode must be one of ${ALL_MODES.join(', ')}, got ${show(given)}.`)
  return mode
}

export function appends(mode: AnyMode): boolean {
  return mode.startsWith('a')
}
