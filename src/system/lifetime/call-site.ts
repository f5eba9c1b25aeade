// An error that is created in an event loop callback has no stack frames from the user's script. So each asynchronous
// call records its call site, which costs a few microseconds, and those frames are added to its error.
import { OpenError } from '../../errors.js'

export interface CallSite {
  stack?: string
}

const MAX_FRAMES = 40
const NO_CALL_SITE: CallSite = {}

let captureDisabled = false

export function captureCallSite(): CallSite {
  if (captureDisabled) return NO_CALL_SITE
  const site = {}
  Error.captureStackTrace(site, captureCallSite)
  return site
}

/** Runs an internal call without capturing call sites, which would only contain this library's frames. */
export function withoutCallSite<Value>(call: () => Value): Value {
  captureDisabled = true
  try {
    return call()
  } finally {
    captureDisabled = false
  }
}

/** Puts the frames of `site` at the top of an error's stack. Errors that the user's code created are left unchanged. */
export function attachCallSite<Thrown>(error: Thrown, site: CallSite | undefined): Thrown {
  const { stack, code, syscall } = (error ?? {}) as Partial<NodeJS.ErrnoException>
  const isLibraryError =
    error instanceof OpenError || code === 'ERR_INVALID_ARG_VALUE' || syscall !== undefined
  const siteFrames = site?.stack?.match(/^ +at .*/gm)
  if (!isLibraryError || !siteFrames || typeof stack !== 'string') return error
  const { message } = error as Error
  // The message may contain stack frames too, for example from a command's standard error.
  const messageEnd = stack.includes(message)
    ? stack.indexOf(message) + message.length
    : stack.search(/\n +at |$/)
  const errorFrames = stack.slice(messageEnd).match(/^ +at .*/gm) ?? []
  const frames = [...new Set([...siteFrames, ...errorFrames])].slice(0, MAX_FRAMES)
  Reflect.set(error as object, 'stack', [stack.slice(0, messageEnd), ...frames].join('\n'))
  return error
}

/** Attaches a call site, by default the current one, to the error that `promise` rejects with. */
export function withCallSite<Value>(promise: Promise<Value>, site = captureCallSite()): Promise<Value> {
  if (site === NO_CALL_SITE) return promise
  return promise.catch((error: unknown) => Promise.reject(attachCallSite(error as Error, site)))
}
