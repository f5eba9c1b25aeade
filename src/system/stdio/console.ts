import nodeConsole from 'node:console'
import { ignore } from '../promises.js'
import { onNode } from '../runtime.js'
import { override } from './override.js'

const STDOUT_METHODS = 'log info debug dir dirxml table count group groupCollapsed groupEnd'.split(' ')
const STDERR_METHODS = ['error', 'warn', 'trace', 'assert']

/**
 * Makes the global console write through `process.stdout`, as Node's console does, until the returned function is
 * called. The consoles of Bun and Deno write to the file descriptor, and those of Jest and Vitest to their reports.
 */
export function routeConsole(includeStderr: boolean): () => void {
  const testWorkerId = process.env.JEST_WORKER_ID ?? process.env.VITEST_WORKER_ID
  const isTestConsole = Boolean(testWorkerId) && console !== nodeConsole
  if (onNode() && !isTestConsole) return ignore
  const routed = new nodeConsole.Console({ stdout: process.stdout, stderr: process.stderr })
  const methods = includeStderr ? [...STDOUT_METHODS, ...STDERR_METHODS] : STDOUT_METHODS
  const restores = methods.map((name) =>
    override(console, name, () => (Reflect.get(routed, name) as () => void).bind(routed)),
  )
  return () => restores.forEach((restore) => restore())
}
