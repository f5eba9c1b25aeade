import nodeConsole from 'node:console'
import { ignore } from '../promises.js'
import { onNode } from '../runtime.js'
import { override } from './override.js'

const TO_STDOUT = 'log info debug dir dirxml table count group groupCollapsed groupEnd'.split(' ')
const TO_STDERR = ['error', 'warn', 'trace', 'assert']

/**
 * Makes the console write through `process.stdout` for a while, as Node's does. Those of Bun and Deno write to the
 * descriptor, and those of Jest and vitest to their reports. Returns the function that ends that.
 */
export function routeConsole(withStderr: boolean): () => void {
  const underTest = process.env.JEST_WORKER_ID ?? process.env.VITEST_WORKER_ID
  if (onNode() && !(underTest && console !== nodeConsole)) return ignore
  const routed = new nodeConsole.Console({ stdout: process.stdout, stderr: process.stderr })
  const restores = [...TO_STDOUT, ...(withStderr ? TO_STDERR : [])].map((name) =>
    override(console, name, () => (Reflect.get(routed, name) as () => void).bind(routed)),
  )
  return () => restores.forEach((restore) => restore())
}
