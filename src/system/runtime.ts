import type { ChildProcess } from 'node:child_process'
import { codeOf, OpenError } from '../errors.js'

export function onWindows(): boolean {
  return process.platform === 'win32'
}

/** Not Bun or Deno. */
export function onNode(): boolean {
  return !('bun' in process.versions || 'deno' in process.versions)
}

/** Whether the runtime's permission model refused a call, as under `node --permission`. */
export function isPermissionDenied(error: unknown): boolean {
  return codeOf(error) === 'ERR_ACCESS_DENIED' || (error as Error | undefined)?.name === 'NotCapable'
}

export function isOutOfDescriptors(error: unknown): boolean {
  return codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE'
}

export function warn(message: string): void {
  process.emitWarning(message, 'AnyopenWarning')
}

/**
 * Whether a Socket can be given a descriptor, and so wait for it in the event loop. Bun's gives no data and Deno's
 * throws. A worker closes every descriptor that it opened once more as it ends, when the number is someone else's.
 */
export function socketsTakeDescriptors(): boolean {
  return onNode() && !inWorker()
}

function inWorker(): boolean {
  // Asked for here and not imported, as it takes 2 ms to load.
  return !process.getBuiltinModule?.('node:worker_threads').isMainThread
}

/** Loads a module that needs a CommonJS package, and names the cure if a bundler has left that without `require`. */
export function loadModule<Part>(loading: Promise<Part>): Promise<Part> {
  return loading.catch((cause: Error) => {
    if (!cause.message.startsWith('Dynamic require')) throw cause
    throw new OpenError(
      'ERR_MISSING_TOOL',
      'This bundle has no require(), which a dependency needs. Give esbuild ' +
        `--banner:js="import { createRequire as __cr } from 'node:module'; const require = __cr(import.meta.url);"`,
      { cause },
    )
  })
}

/** Sets whether a child keeps the script alive. */
export function setChildRef(child: ChildProcess, holds: boolean): void {
  try {
    child[holds ? 'ref' : 'unref']()
  } catch {
    // Deno throws if the child has exited, even before it has told us so.
  }
}
