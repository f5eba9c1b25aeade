import { misuse } from '../errors.js'
import { show } from './describe.js'

/** A mode as a transport sees it, without a `b` or `t`. */
export type Mode = 'r' | 'w' | 'a' | 'wx' | 'ax' | 'r+'

type Flag = '' | 'b' | 't'
export type ReadMode = `r${Flag}`
export type WriteMode = `${'w' | 'a'}${Flag | `${Flag}x` | `x${Flag}`}`
export type DuplexMode = `r${Flag}+` | `r+${Flag}`

export const MODES: readonly Mode[] = ['r', 'w', 'a', 'wx', 'ax', 'r+']

export function parseMode(given: unknown = 'r'): Mode {
  const plain = typeof given === 'string' ? given.replace(/(?<=.)[bt]/, '') : given
  const mode = MODES.find((known) => known === plain)
  if (!mode) throw misuse(`The mode must be one of ${MODES.join(', ')}, got ${show(given)}.`)
  return mode
}

export function appends(mode: Mode): boolean {
  return mode.startsWith('a')
}
