// Tracks standard output that we have accepted but not yet passed to the operating system. There are two kinds:
// - text that a writer buffers during a burst of writes
// - bytes that are queued because the pipe was full
// Both must be flushed before anything else prints, and before the process exits.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { fstatSync } from 'node:fs'
import { codeOf, toError } from '../../errors.js'
import { writeSome } from '../files.js'
import { onNode } from '../runtime.js'
import { Queue } from '../queue.js'
import type { Callback } from '../streams/chunks.js'
import { now, setImmediate, setTimeout, sleepSync } from '../timers.js'
import { stdoutIsDirectPipe } from './blocking.js'
import { override } from './override.js'

// Text is buffered only after this many writes in a row, each within this gap of the previous one. So a script that
// prints little, or runs a command between its lines, stays in order even with output that we cannot intercept,
// such as that of execSync.
const MIN_BURST_LENGTH = 16
const MAX_BURST_GAP_MS = 0.5
// A fast reader makes room in a full pipe within these few retries, which is sooner than a timer would fire.
const MAX_SYNC_RETRIES = 5
const MIN_SYNC_DELAY_MS = 0.05
const MIN_RETRY_DELAY_MS = 1
const MAX_RETRY_DELAY_MS = 20
// Larger chunks are left to Node, which is notified when the pipe has room. Their writer waits for them anyway.
const MAX_DIRECT_WRITE_SIZE = 256 * 1024

const writeQueue = new Queue<{ bytes: Buffer; callback: Callback }>()
/** Flushes the writer that is buffering text, if there is one. */
let flushText: (() => void) | undefined
let removeInterceptors: (() => void) | undefined
let lastWriteTime = -Infinity
let burstLength = 0
let isPipe: boolean | undefined
let writerCount = 0
let exiting = false

/** Flushes buffered output on exit, until the returned function is called. What exit listeners write is not buffered. */
export function flushOnExit(): () => void {
  let active = true
  if (writerCount === 0) process.prependListener('exit', onExit)
  writerCount++
  return () => {
    if (!active) return
    active = false
    writerCount--
    if (writerCount === 0) process.off('exit', onExit)
  }
}

function onExit(): void {
  exiting = true
  flushBufferedOutput()
}

/** Whether a writer may buffer the text that it was just given. If so, `flush` is called when the text must go out. */
export function mayBufferText(flush: () => void): boolean {
  const isBuffering = flushText === flush
  if (isBuffering) {
    // Reading the clock costs as much as the rest of a write, so during a burst it is only read now and then.
    burstLength++
    if (burstLength % MIN_BURST_LENGTH !== 0) return true
  }
  const time = now()
  const maxGap = isBuffering ? MAX_BURST_GAP_MS * MIN_BURST_LENGTH : MAX_BURST_GAP_MS
  burstLength = time - lastWriteTime < maxGap ? burstLength + 1 : 0
  lastWriteTime = time
  if (isBuffering) return burstLength > 0

  writeBufferedText()
  if (burstLength < MIN_BURST_LENGTH || exiting || !canWriteDirectly()) return false
  flushText = flush
  setImmediate(writeBufferedText)
  startIntercepting()
  return true
}

export function writeBufferedText(): void {
  const flush = flushText
  flushText = undefined
  flush?.()
  if (writeQueue.length === 0) stopIntercepting()
}

/** Writes all buffered text and queued bytes. Blocks while the pipe is full. */
export function flushBufferedOutput(): void {
  writeBufferedText()
  drainQueueSync()
  stopIntercepting()
}

/**
 * Works like a stream's `write`, except that bytes that do not fit in the pipe are not lost when the process exits.
 * Returns `undefined` if the caller should write to `process.stdout` instead.
 */
export function writeToPipe(bytes: Buffer, callback: Callback): boolean | undefined {
  const wasIdle = writeQueue.length === 0
  if (wasIdle) {
    if (bytes.length > MAX_DIRECT_WRITE_SIZE || !canWriteDirectly()) return undefined
    isPipe ??= stdoutIsDirectPipe()
    if (!isPipe) return undefined
  }
  const entry = { bytes, callback }
  writeQueue.push(entry)
  if (wasIdle) drainQueueBriefly()
  if (exiting) drainQueueSync()
  if (writeQueue.length === 0) return true
  // The caller may reuse its buffer while the rest is still queued.
  entry.bytes = Buffer.from(entry.bytes)
  startIntercepting()
  if (wasIdle) drainQueueLater(MIN_RETRY_DELAY_MS)
  return false
}

/** Writes as much of the queue as fits in the pipe. Returns whether the queue is now empty. */
function drainQueue(): boolean {
  for (let entry; (entry = writeQueue.first);) {
    let writeError
    try {
      const written = writeSome(1, entry.bytes)
      entry.bytes = entry.bytes.subarray(written)
      if (entry.bytes.length > 0) continue
    } catch (error) {
      if (codeOf(error) === 'EAGAIN' || codeOf(error) === 'EINTR') return false
      writeError = toError(error)
    }
    writeQueue.shift()
    entry.callback(writeError)
  }
  return true
}

function drainQueueSync(): void {
  while (!drainQueue()) sleepSync(MIN_RETRY_DELAY_MS)
}

function drainQueueBriefly(): void {
  for (let retries = 0; ; retries++) {
    if (drainQueue() || retries === MAX_SYNC_RETRIES) return
    sleepSync(MIN_SYNC_DELAY_MS * 2 ** retries)
  }
}

function drainQueueLater(delay: number): void {
  setTimeout(() => {
    const bytesBefore = writeQueue.first?.bytes
    if (drainQueue()) {
      if (!flushText) stopIntercepting()
      return
    }
    const madeProgress = writeQueue.first?.bytes !== bytesBefore
    drainQueueLater(madeProgress ? MIN_RETRY_DELAY_MS : Math.min(2 * delay, MAX_RETRY_DELAY_MS))
  }, delay)
}

/**
 * Whether standard output leads straight to a file or a pipe, with no capture, spy or queued data in between. This is
 * never so on Bun and Deno, because their consoles cannot be intercepted.
 */
function canWriteDirectly(): boolean {
  const { stdout } = process
  const isPatchedByOthers = removeInterceptors === undefined && Object.hasOwn(stdout, 'write')
  return (
    !stdout.isTTY &&
    stdout.fd === 1 &&
    !isPatchedByOthers &&
    stdout.writable &&
    stdout.writableLength === 0 &&
    onNode()
  )
}

/** Makes other writes to the same destination, and new child processes, flush the buffered output first. */
function startIntercepting(): void {
  if (removeInterceptors) return
  // This must be checked now, because our own override of `write` would change the answer.
  isPipe ??= stdoutIsDirectPipe()
  const streams = stderrSharesStdout() ? [process.stdout, process.stderr] : [process.stdout]
  const restores = streams.flatMap((stream) => [flushBefore(stream, 'write'), flushBefore(stream, 'end')])
  subscribe('child_process', flushBufferedOutput)
  removeInterceptors = () => {
    for (const restore of restores) restore()
    unsubscribe('child_process', flushBufferedOutput)
  }
}

function stopIntercepting(): void {
  removeInterceptors?.()
  removeInterceptors = undefined
}

function stderrSharesStdout(): boolean {
  const stdout = fstatSync(1)
  const stderr = fstatSync(2)
  return stdout.ino === stderr.ino && stdout.dev === stderr.dev
}

function flushBefore(stream: object, method: string): () => void {
  const original = Reflect.get(stream, method) as (...args: unknown[]) => unknown
  const flushAndCall = (...args: unknown[]) => {
    flushBufferedOutput()
    return original.apply(stream, args)
  }
  return override(stream, method, () => flushAndCall)
}
