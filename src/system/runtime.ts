// Detects the operating system and the JavaScript runtime, and works around their differences.
import type { ChildProcess } from 'node:child_process'
import { codeOf, OpenError } from '../errors.js'

export function onWindows(): boolean {
  return process.platform === 'win32'
}

/** Whether the runtime is Node itself, and not Bun or Deno. */
export function onNode(): boolean {
  return !('bun' in process.versions || 'deno' in process.versions)
}

/** Whether the runtime's permission model denied a call, for example under `node --permission`. */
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
 * Whether a `Socket` can wrap a file descriptor, so that the event loop can wait on it.
 *
 * On Bun such a socket emits no data, and on Deno it throws. A worker that exits closes each descriptor that it opened
 * a second time, and by then the number may belong to another file.
 */
export function canWrapFdInSocket(): boolean {
  return onNode() && !inWorker()
}

let isMainThread: boolean | undefined

function inWorker(): boolean {
  // This module takes 2 ms to load, so it is loaded on demand instead of imported.
  isMainThread ??= process.getBuiltinModule?.('node:worker_threads').isMainThread
  return !isMainThread
}

/** Wraps the import of a module that needs a CommonJS package. If a bundle has no `require`, the error explains the fix. */
export function loadModule<Module>(loading: Promise<Module>): Promise<Module> {
  return loading.catch((cause: Error) => {
    if (!cause.message.startsWith('Dynamic require')) throw cause
    throw new OpenError(
      'ERR_MISSING_TOOL',
      'Cannot load a dependency because this bundle has no require(). Pass this option to esbuild: ' +
        `--banner:js="import { createRequire as __cr } from 'node:module'; const require = __cr(import.meta.url);"`,
      { cause },
    )
  })
}

/** Sets whether a child keeps this process alive. */
export function setChildRef(child: ChildProcess, ref: boolean): void {
  try {
    if (ref) child.ref()
    else child.unref()
  } catch {
    // Deno throws if the child has exited, even before it emits the 'exit' event.
  }
}
