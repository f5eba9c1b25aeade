import { invalidArgument } from '../errors.js'
import type { Writer } from '../handles/types.js'
import { show } from '../spec/describe.js'
import { boolean, validateOptions } from '../spec/options/rules.js'
import type { PageOptions } from './page-options.js'

/**
 * Sends standard output to the user's pager, such as `less`, while `block` runs. Then waits for the user to quit.
 *
 * This covers `console.log`, `process.stdout.write`, `open('-', 'w')` and the output of commands that are run or opened
 * for writing in the block. If standard output is not a terminal, no pager is started and the output is printed as usual.
 *
 * If the user quits early, later output is dropped and `out.signal` aborts. An awaited `out.puts()` or `out.print()`
 * then rejects, which ends the block without making `page` reject.
 *
 * @param block The function that prints. It receives `out`, a writer to the pager.
 * @param options Which pager to run, and whether to exit when the user quits it.
 * @returns The block's return value, or `undefined` if quitting the pager ended the block.
 * @example
 * await page(() => {
 *   for (let n = 0; n < 500; n++) console.log(n)
 * })
 * @example
 * // This loop stops when the user quits.
 * await page(async (out) => {
 *   for await (const line of open('|git log --oneline').lines()) await out.puts(line)
 * })
 */
export function page<Value>(
  block: (out: Writer<'stdio'>) => Value,
  options?: PageOptions,
): Promise<Awaited<Value> | undefined>
/**
 * Sends standard output to the user's pager, such as `less`, until the returned writer is closed or the script ends.
 *
 * If standard output is not a terminal, no pager is started and the output is printed as usual. If the user quits
 * early, later output is dropped and the writer's `signal` aborts.
 *
 * @param options Which pager to run, and whether to exit when the user quits it.
 * @returns A writer to the pager. Its `close()` restores standard output and waits for the user to quit.
 * @example
 * const out = await page()
 * for (let n = 0; n < 500; n++) console.log(n)
 * await out.close()
 */
export function page(options?: PageOptions): Promise<Writer<'stdio'>>
export async function page(first?: unknown, second?: unknown): Promise<unknown> {
  const block = typeof first === 'function' ? (first as (out: unknown) => unknown) : undefined
  if (!block && second !== undefined) {
    throw invalidArgument(
      `The first of two arguments to page() must be a function, but got ${show(first)}. ` +
        'Pass the block first, then the options.',
    )
  }
  const options = validateOptions<PageOptions>(
    {
      pager: ['a shell command', (value) => typeof value === 'string' && !value.includes('\0')],
      exitOnQuit: boolean,
    },
    block ? second : first,
  )
  const { openPaged, runPaged } = await import('./paging.js')
  if (block) return runPaged(block, options)
  const { out } = await openPaged(options, { rejectAfterQuit: false })
  return out
}
