import type { EntryReader } from '../../../archives/entry.js'
import { loadPathCharsets } from '../../../archives/path-charsets.js'
import { invalidArgument, OpenError, toError } from '../../../errors.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import type { CallSite } from '../../../system/lifetime/call-site.js'
import type { Source } from '../../../system/streams/source.js'
import { createYielder } from '../../../system/timers.js'
import { decompress } from '../bytes/content.js'
import type { Resource } from '../bytes/resource.js'
import type { Input } from '../input.js'
import type { ReadMethods } from '../read-methods.js'
import type { ReadQueue } from '../read-queue.js'
import { ListedMember } from './listed-member.js'
import { openArchive } from './open-archive.js'
import { memberOptions } from './open-member.js'

type Closable = Pick<Source, 'close' | 'abort'>

// These select or observe the bytes of the archive. The other options apply to each member.
const ARCHIVE_OPTIONS = {
  start: undefined,
  end: undefined,
  shard: undefined,
  member: undefined,
  onProgress: undefined,
  signal: undefined,
}

/** Goes through the files of an archive for `members()`. Closing the archive's reader closes all that this has opened. */
export class MemberWalk {
  readonly #queue: ReadQueue
  readonly #input: Input
  readonly #memberOptions: OpenOptions
  readonly #expiredError: Error
  readonly #yieldToEventLoop = createYielder()
  #entries: EntryReader | undefined
  /** The outermost layer that has been opened so far. It closes the others. */
  #outermost: Closable | undefined
  #current: ListedMember | undefined
  #stopReason: Error | undefined

  constructor({ input, queue }: ReadMethods) {
    this.#queue = queue
    this.#input = input
    const { options, description } = this.#input.opened
    this.#memberOptions = { ...memberOptions(options), ...ARCHIVE_OPTIONS }
    this.#expiredError = new OpenError(
      'ERR_CLOSED',
      `Cannot read a member of ${description.name}: the loop over members() has moved on or ended. Await each read inside the loop.`,
    )
  }

  /** Each step is one read of the archive's reader, so a failure, `close()` and the signal end it like any other read. */
  next(site: CallSite): Promise<ListedMember | undefined> {
    return this.#queue.enqueue(() => this.#nextMember(), site)
  }

  async #nextMember(): Promise<ListedMember | undefined> {
    const expiring = this.#current?.expire(this.#expiredError)
    if (expiring) await expiring
    const entries = this.#entries ?? (await this.#open())
    for (;;) {
      const turn = this.#yieldToEventLoop()
      if (turn) await turn
      this.#throwIfStopped()
      let entry = await entries.next()
      if (entry?.resolve) entry = await entry.resolve()
      this.#throwIfStopped()
      if (!entry) return undefined
      if (entry.type !== 'file') continue
      this.#current = new ListedMember(entry, this.#input.opened, this.#memberOptions)
      return this.#current
    }
  }

  async #open(): Promise<EntryReader> {
    const { cursor, opened, resource, range } = this.#input
    const { decodePath } = await loadPathCharsets({ ...opened.options, member: undefined })
    await cursor.finishRead()
    this.#queue.throwIfStopped()
    const hasOffsets = !cursor.decompressed && range.start >= 0
    const storage = { opened, resource, range: hasOffsets ? { ...range, start: cursor.position } : undefined }
    limitProgress(resource)
    const busyError = invalidArgument(`Cannot read ${opened.description.name}: members() is reading it.`)
    const source = cursor.handOver(busyError, {
      close: () => this.#stop(this.#expiredError, (layer) => layer.close()),
      abort: (reason) =>
        this.#stop(reason === undefined ? this.#expiredError : toError(reason), (layer) =>
          layer.abort(reason),
        ),
    })
    this.#outermost = source
    const outer = cursor.decompressed ? { source, wasCompressed: true } : await decompress(source, opened)
    await this.#adopt(outer.source)
    const { entries } = await openArchive(outer, storage, decodePath)
    await this.#adopt(entries)
    this.#entries = entries
    return entries
  }

  /** A layer that opens after the reader was closed would otherwise never be closed. */
  async #adopt(layer: Closable): Promise<void> {
    this.#outermost = layer
    if (this.#stopReason) await layer.abort(this.#stopReason)
    this.#throwIfStopped()
  }

  async #stop(reason: Error, release: (layer: Closable) => Promise<void>): Promise<void> {
    this.#stopReason ??= reason
    await Promise.all([this.#current?.stop(reason), release(this.#outermost as Closable)])
  }

  #throwIfStopped(): void {
    if (this.#stopReason) throw this.#stopReason
  }
}

/** Some parts of an archive are read twice, which must not take `onProgress` past its total. */
function limitProgress(resource: Resource): void {
  const { onRead, seekable, size } = resource
  if (!seekable || !size) return
  let remaining = size
  resource.onRead = (length) => {
    if (remaining > 0) onRead(Math.min(length, remaining))
    remaining -= length
  }
}
