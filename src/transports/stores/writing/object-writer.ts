import { invalidArgument, toError } from '../../../errors.js'
import { urlMetadata } from '../../../network/url-metadata.js'
import { atExit, type ExitHook } from '../../../system/lifetime/exit.js'
import { ignore } from '../../../system/promises.js'
import { warn } from '../../../system/runtime.js'
import { settlesWithin } from '../../../system/timers.js'
import type { AnyChannel, AnyRequest, SinkControls } from '../../transport.js'
import type { StoreClient } from '../client.js'
import { DEFAULT_CONCURRENCY } from '../defaults.js'
import { metadataOf } from '../metadata.js'
import { isConfirmedPut, type Commit, type MultipartUpload, type StoreRequest } from '../provider.js'
import { assertAbsent, commitUpload } from './commit.js'
import { PartSplitter } from './parts.js'
import { Payload } from './payload.js'
import type { Upload } from './read-back.js'

// How long to wait for the store to abort an upload.
const ABORT_TIMEOUT_MS = 10_000
// A part that arrives after the abort would stay stored, so parts in flight get this long to finish first.
const PARTS_GRACE_PERIOD_MS = 2000

/** Writes an object atomically: in one request if it is small, otherwise as a multipart upload. */
export class ObjectWriter implements AnyChannel {
  readonly allOrNothing = true
  readonly outlet: SinkControls
  facts: object
  readonly #client: StoreClient
  readonly #exclusive: boolean
  readonly #concurrency: number
  readonly #splitter: PartSplitter
  readonly #partsInFlight = new Set<Promise<void>>()
  readonly #parts: Upload['parts'] = []
  readonly #startTime = Date.now()
  readonly #partEtags: string[] = []
  /** Aborts this writer's requests. The user's signal is not used, because parts get a grace period first. */
  readonly #abortController = new AbortController()
  #upload: Promise<MultipartUpload> | undefined
  #exitHook: ExitHook | undefined
  #error: Error | undefined

  static async open(client: StoreClient, request: AnyRequest): Promise<ObjectWriter> {
    const { signal } = request.options
    const writer = new ObjectWriter(client, request)
    if ((request.size ?? 0) > writer.#splitter.partSize) writer.#assertNoChecksumHeader()
    // Both branches load the credentials, so missing ones are reported before the user produces any data.
    if (writer.#exclusive) await assertAbsent(client, signal)
    else await client.provider.getSigner(signal)
    return writer
  }

  private constructor(client: StoreClient, request: AnyRequest) {
    this.#client = client
    this.#exclusive = request.mode === 'wx'
    this.#concurrency = request.options.concurrency ?? DEFAULT_CONCURRENCY
    this.#splitter = new PartSplitter(request, client.provider)
    this.outlet = { total: request.size }
    this.facts = { ...urlMetadata(client.location.url), baseUri: client.location.url }
  }

  async write(chunk: Buffer): Promise<void> {
    this.#throwIfFailed()
    for (const part of this.#splitter.add(chunk)) await this.#sendPart(part)
  }

  async close(): Promise<void> {
    const lastPart = this.#splitter.takePart()
    this.#throwIfFailed()
    if (!this.#upload) return this.#putObject(lastPart)
    await this.#sendPart(lastPart)
    await Promise.all(this.#partsInFlight)
    this.#throwIfFailed()
    const commit = (await this.#upload).prepareCommit(this.#partEtags)
    await this.#commit(commit, this.#client.provider.supportsConditionalCommit)
    await this.#exitHook?.release()
  }

  async abort(): Promise<void> {
    this.#error ??= new Error('the upload was aborted')
    await settlesWithin(Promise.all(this.#partsInFlight), PARTS_GRACE_PERIOD_MS)
    const startSettled = this.#upload && (await settlesWithin(this.#upload, ABORT_TIMEOUT_MS))
    this.#abortController.abort()
    const upload = startSettled ? await this.#upload?.catch(ignore) : undefined
    if (upload?.abortRequest) await this.#abortUpload(upload.abortRequest)
    await this.#exitHook?.release()
  }

  async #abortUpload(request: StoreRequest): Promise<void> {
    const timeout = new AbortController()
    const pending = this.#client.request(request, timeout.signal)
    if (!(await settlesWithin(pending, ABORT_TIMEOUT_MS))) timeout.abort()
    const status = await pending.then(({ response }) => response.status, ignore)
    if (status === undefined || (status >= 300 && status !== 404)) {
      warn(
        `Could not abort the incomplete upload of ${this.#client.location.name}. Its parts stay in the store until you abort it there.`,
      )
    }
  }

  async #putObject(bytes: Buffer): Promise<void> {
    const body = this.#addPart(bytes)
    const commit: Commit = {
      request: { method: 'PUT', role: 'create', body, headers: this.#client.provider.putHeaders },
      isConfirmed: isConfirmedPut,
      likelyEtag: () => body.digest('md5').toString('hex'),
    }
    await this.#commit(commit, true)
  }

  async #commit(commit: Commit, supportsCondition: boolean): Promise<void> {
    const client = this.#client
    const { signal } = this.#abortController
    // Some stores do not accept a condition on the commit, and others ignore it.
    if (this.#exclusive) await assertAbsent(client, signal)
    const ifAbsent = this.#exclusive && supportsCondition
    const upload = { parts: this.#parts, likelyEtag: commit.likelyEtag, startTime: this.#startTime }
    const response = await commitUpload(client, commit, { ifAbsent, upload, signal })
    if (response) this.facts = metadataOf(response, client.location)
  }

  #addPart(bytes: Buffer): Payload {
    const body = new Payload(bytes)
    this.#parts.push({ size: bytes.length, digest: body.digest(this.#client.provider.checksumAlgorithm) })
    return body
  }

  /** The store would compare such a checksum with a single part. */
  #assertNoChecksumHeader(): void {
    const header = this.#client.userHeaders.findChecksum()
    if (!header) return
    throw invalidArgument(
      `Cannot write ${this.#client.location.name}: the header ${header} works only for an object that fits in one part of ${this.#splitter.partSize} bytes. Raise partSize, or remove the header. Each part has its own checksum anyway.`,
    )
  }

  /** Waits for a free slot and starts to upload the part. It does not wait for the upload to finish. */
  async #sendPart(bytes: Buffer): Promise<void> {
    const { provider, location } = this.#client
    const body = this.#addPart(bytes)
    const partNumber = this.#parts.length
    if (partNumber > provider.maxParts) {
      throw invalidArgument(
        `${location.name} needs more than the ${provider.maxParts} parts that the store allows. Raise partSize.`,
      )
    }
    this.#upload ??= this.#startUpload()
    const upload = await this.#upload
    while (this.#partsInFlight.size >= this.#concurrency) await Promise.race(this.#partsInFlight)
    this.#throwIfFailed()
    const sending: Promise<void> = this.#client
      .requestOrThrow(upload.partRequest(partNumber, body), this.#abortController.signal)
      .then(({ response }) => {
        this.#partEtags[partNumber - 1] = response.header('etag') ?? ''
        this.#splitter.recycle(bytes)
      })
      .catch((error) => {
        this.#error ??= toError(error)
      })
      .finally(() => this.#partsInFlight.delete(sending))
    this.#partsInFlight.add(sending)
  }

  async #startUpload(): Promise<MultipartUpload> {
    this.#assertNoChecksumHeader()
    const upload = await this.#client.provider.startMultipartUpload((request) =>
      this.#client.requestOrThrow(request, this.#abortController.signal),
    )
    const { abortRequest } = upload
    if (abortRequest) {
      this.#exitHook = atExit(() => {
        this.#abortController.abort()
        this.#client.sendSync(abortRequest)
      })
    }
    return upload
  }

  #throwIfFailed(): void {
    if (this.#error) throw this.#error
  }
}
