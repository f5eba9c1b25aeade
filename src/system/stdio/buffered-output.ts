// Standard output that we have taken and the system has not: the text of a burst of writes, and bytes for which
// a pipe had no room. While there is any, whatever else would print, and the exit, must first send it on.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { fstatSync } from 'node:fs'
import { codeOf, toError } from '../../errors.js'
import { writeSome } from '../files.js'
import { onNode } from '../runtime.js'
import type { Callback } from '../streams/chunks.js'
import { now, setImmediate, setTimeout, sleepSync } from '../timers.js'
import { stdoutIsOwnPipe } from './blocking.js'
import { override } from './override.js'

// Text is held only after so many writes in a row, each within so many milliseconds of the last. So a script that
// prints a little, or runs a command between its lines, is in order even with what cannot be watched, as execSync.
const BURST_LENGTH = 16
const BURST_GAP = 0.5
// A reader that keeps up makes room within this many short pauses, which is sooner than a timer would fire.
const SHORT_PAUSES = 5
// A larger chunk is left to Node, which is told when there is room. Its writer waits for it anyway.
const LARGEST_OWN = 256 * 1024

const backlog: { bytes: Buffer; done: Callback }[] = []
let releaseText: (() => void) | undefined
let stopWatching: (() => void) | undefined
let lastWrite = -Infinity
let streak = 0
let isPipe: boolean | undefined
let writers = 0
let exiting = false

/** Guards the exit until the returned function is called. What exit listeners write is not held. */
export function guardExit(): () => void {
  let guards = true
  if (writers++ === 0) process.prependListener('exit', onExit)
  return () => {
    if (guards && --writers === 0) process.off('exit', onExit)
    guards = false
  }
}

function onExit(): void {
  exiting = true
  flushBufferedOutput()
}

/** Whether a writer may hold back the text that it has just been given. `release` is then called in good time. */
export function mayHoldText(release: () => void): boolean {
  // The clock costs as much as all else in a write, so within a burst it is read only now and then.
  const holding = releaseText === release
  if (holding && ++streak % BURST_LENGTH !== 0) return true
  const time = now()
  streak = time - lastWrite < BURST_GAP * (holding ? BURST_LENGTH : 1) ? streak + 1 : 0
  lastWrite = time
  if (holding) return streak > 0
  writeBufferedText()
  if (streak < BURST_LENGTH || exiting || !goesStraightOut()) return false
  releaseText = release
  setImmediate(writeBufferedText)
  watch()
  return true
}

export function writeBufferedText(): void {
  const release = releaseText
  releaseText = undefined
  release?.()
  if (backlog.length === 0) unwatch()
}

/** Sends on all that is held, and waits for the reader of a pipe if it must. */
export function flushBufferedOutput(): void {
  writeBufferedText()
  while (!drain()) sleepSync(1)
  unwatch()
}

/** Like a stream's `write`, but what a pipe has no room for is not lost at an exit. `undefined` if it is Node's to write. */
export function writeToPipe(bytes: Buffer, done: Callback): boolean | undefined {
  const waits = backlog.length > 0
  if (!waits && (bytes.length > LARGEST_OWN || !goesStraightOut() || !(isPipe ??= stdoutIsOwnPipe()))) {
    return undefined
  }
  const entry = { bytes, done }
  backlog.push(entry)
  for (let pause = 0; !waits && !drain() && pause < SHORT_PAUSES; pause++) sleepSync(0.05 * 2 ** pause)
  while (exiting && !drain()) sleepSync(1)
  if (backlog.length === 0) return true
  entry.bytes = Buffer.from(entry.bytes)
  watch()
  if (!waits) drainLater(1)
  return false
}

function drainLater(pause: number): void {
  setTimeout(() => {
    const before = backlog[0]?.bytes
    if (!drain()) drainLater(backlog[0]?.bytes === before ? Math.min(2 * pause, 20) : 1)
    else if (!releaseText) unwatch()
  }, pause)
}

/** Writes what there is room for, and returns whether that was all. */
function drain(): boolean {
  for (let entry; (entry = backlog[0]);) {
    let failure
    try {
      entry.bytes = entry.bytes.subarray(writeSome(1, entry.bytes))
      if (entry.bytes.length > 0) continue
    } catch (error) {
      if (codeOf(error) === 'EAGAIN' || codeOf(error) === 'EINTR') return false
      failure = toError(error)
    }
    backlog.shift()
    entry.done(failure)
  }
  return true
}

/** To a file or a pipe, with no capture, spy or queue on the way. The consoles of Bun and Deno cannot be watched. */
function goesStraightOut(): boolean {
  const { stdout } = process
  const unspied = stopWatching !== undefined || !Object.hasOwn(stdout, 'write')
  return (
    !stdout.isTTY && stdout.fd === 1 && unspied && stdout.writable && stdout.writableLength === 0 && onNode()
  )
}

function watch(): void {
  if (stopWatching) return
  isPipe ??= stdoutIsOwnPipe()
  const [out, err] = [fstatSync(1), fstatSync(2)]
  const streams =
    out.ino === err.ino && out.dev === err.dev ? [process.stdout, process.stderr] : [process.stdout]
  const restores = streams.flatMap((stream) => [flushBefore(stream, 'write'), flushBefore(stream, 'end')])
  subscribe('child_process', flushBufferedOutput)
  stopWatching = () => {
    for (const restore of restores) restore()
    unsubscribe('child_process', flushBufferedOutput)
  }
}

function unwatch(): void {
  stopWatching?.()
  stopWatching = undefined
}

function flushBefore(stream: object, method: string): () => void {
  const beneath = Reflect.get(stream, method) as (...values: unknown[]) => unknown
  return override(
    stream,
    method,
    () =>
      (...values: unknown[]) => (flushBufferedOutput(), beneath.apply(stream, values)),
  )
}
