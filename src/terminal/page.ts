import { invalidArgument } from '../errors.js'
import type { Writer } from '../handles/types.js'
import { show } from '../spec/describe.js'
import { boolean, checkAgainst } from '../spec/options/rules.js'
import type { PageOptions } from './page-options.js'

/**
 * Sends standard output to the user's pager while `block` runs, and waits for the user to quit. Resolves to
 * the block's value, or to `undefined` if the user's quitting unwound the block.
 * @example await page(() => { for (let n = 0; n < 500; n++) console.log(n) })
 */
export function page<Value>(
  block: (out: Writer<'stdio'>) => Value,
  options?: PageOptions,
): Promise<Awaited<Value> | undefined>
/** Pages standard output until the returned writer is closed or the script ends. */
export function page(options?: PageOptions): Promise<Writer<'stdio'>>
export async function page(first?: unknown, second?: unknown): Promise<unknown> {
  const block = typeof first === 'function' ? (first as (out: unknown) => unknown) : undefined
  if (!block && second !== undefined) {
    throw invalidArgument(`page takes its block first and then its options, but got ${show(first)} first.`)
  }
  const options = checkAgainst<PageOptions>(
    {
      pager: ['a shell command', (value) => typeof value === 'string' && !value.includes('\0')],
      exitOnQuit: boolean,
    },
    block ? second : first,
  )
  const { openPaged, runPaged } = await import('./paging.js')
  return block ? runPaged(block, options) : (await openPaged(options, false)).out
}
