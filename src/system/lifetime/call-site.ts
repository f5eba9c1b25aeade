// An error that is made in a callback of the event loop has no frame of the script. So each call that may wait notes
// where it was made, which costs some microseconds, and its error gets those frames.
import { OpenError } from '../../errors.js'

export interface CallSite {
  stack?: string
}

const MOST_FRAMES = 40
const NOWHERE: CallSite = {}

let muted = false

export function captureCallSite(): CallSite {
  if (muted) return NOWHERE
  const site = {}
  Error.captureStackTrace(site, captureCallSite)
  return site
}

/** For a call of our own, whose site would only be more of our frames. */
export function withoutCallSite<Value>(call: () => Value): Value {
  muted = true
  try {
    return call()
  } finally {
    muted = false
  }
}

/** Puts the frames of `site` first in the stack of an error, unless it is one that the caller made. */
export function attachCallSite<Thrown>(error: Thrown, site: CallSite | undefined): Thrown {
  const { stack, code, syscall } = (error ?? {}) as Partial<NodeJS.ErrnoException>
  const isOurs = error instanceof OpenError || code === 'ERR_INVALID_ARG_VALUE' || syscall !== undefined
  const added = site?.stack?.match(/^ +at .*/gm)
  if (!isOurs || !added || typeof stack !== 'string') return error
  const { message } = error as Error
  // A message may hold frames of its own, such as those in a command's standard error.
  const headEnd = stack.includes(message)
    ? stack.indexOf(message) + message.length
    : stack.search(/\n +at |$/)
  const frames = new Set([...added, ...(stack.slice(headEnd).match(/^ +at .*/gm) ?? [])])
  Reflect.set(
    error as object,
    'stack',
    [stack.slice(0, headEnd), ...[...frames].slice(0, MOST_FRAMES)].join('\n'),
  )
  return error
}

export function withCallSite<Value>(promise: Promise<Value>, site = captureCallSite()): Promise<Value> {
  return site === NOWHERE
    ? promise
    : promise.catch((error: unknown) => Promise.reject(attachCallSite(error as Error, site)))
}
