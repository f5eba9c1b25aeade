import { createHash } from 'node:crypto'
import { invalidArgument, OpenError, toError } from '../../errors.js'
import type { Exchange } from '../../network/http/exchange.js'
import { urlMetadata } from '../../network/url-metadata.js'
import { atExit, type ExitHook } from '../../system/lifetime/exit.js'
import { ignore } from '../../system/promises.js'
import { warn } from '../../system/runtime.js'
import { settlesWithin } from '../../system/timers.js'
import { fileError } from '../file/fs-helpers.js'
import type { AnyChannel, AnyRequest, SinkControls } from '../transport.js'
import type { StoreClient } from './client.js'
import { DEFAULT_CONCURRENCY } from './defaults.js'
import { ErrorResponse, isErrorResponse } from './error-response.js'
import { metadataOf } from './metadata.js'
import { PartSplitter } from './parts.js'
import type { Commit, MultipartUpload, StoreRequest, TextResponse } from './provider.js'

// How long to wait for the store to abort an upload.
const ABORT_TIMEOUT_MS = 10_000
// A part that arrives after the abort would stay stored, so parts in flight get this long to finish first.
const PARTS_GRACE_PERIOD_MS = 2000
// After one of these statuses, or no response at all, the request may or may not have taken effect.
const AMBIGUOUS_STATUSES = [500, 502, 504]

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
  readonly #partEtags: string[] = []
  /** Aborts this writer's requests. The user's signal is not used, because parts get a grace period first. */
  readonly #abortController = new AbortController()
  #upload: Promise<MultipartUpload> | undefined
  #exitHook: ExitHook | undefined
  #error: Error | undefined

  static async open(client: StoreClient, request: AnyRequest): Promise<ObjectWriter> {
    const writer = new ObjectWriter(client, request)
    // Both branches load the credentials, so missing ones are reported before the user produces any data.
    if (writer.#exclusive) await writer.#assertAbsent()
    else await client.provider.getSigner()
    return writer
  }

  private constructor(client: StoreClient, request: AnyRequest) {
    this.#client = client
    this.#exclusive = request.mode === 'wx'
    this.#concurrency = request.options.concurrency ?? DEFAULT_CONCURRENCY
    this.#splitter = new PartSplitter(request, client.provider.maxParts)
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
    // Some stores do not accept a condition on the commit, and others ignore it.
    if (this.#exclusive) await this.#assertAbsent()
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

  async #putObject(body: Buffer): Promise<void> {
    const { provider } = this.#client
    if (this.#exclusive) await this.#assertAbsent()
    const commit: Commit = {
      request: { method: 'PUT', role: 'create', body, headers: provider.putHeaders },
      isConfirmed: () => true,
      expectedEtag: () =>
        provider.optionName === 'azure' ? undefined : createHash('md5').update(body).digest('hex'),
    }
    await this.#commit(commit, true)
  }

  async #commit(commit: Commit, supportsCondition: boolean): Promise<void> {
    const client = this.#client
    const condition = this.#exclusive && supportsCondition ? client.provider.ifAbsentHeaders : undefined
    const request = { ...commit.request, headers: { ...commit.request.headers, ...condition } }
    const attempts: Promise<boolean>[] = []
    const result = await client
      .request(request, this.#abortController.signal, (exchange) => attempts.push(mayHaveSucceeded(exchange)))
      .catch(toError)

    if (!(result instanceof Error)) {
      if (!isErrorResponse(result) && commit.isConfirmed(result.text)) {
        this.facts = metadataOf(result.response, client.location)
        return
      }
      // 501 Not Implemented: this store does not support conditional writes.
      if (result.response.status === 501 && condition) return this.#commit(commit, false)
    }

    // If a response was lost, the retry may fail only because the first attempt succeeded. The stored object shows that.
    const isAmbiguous = (await Promise.all(attempts)).includes(true)
    if (isAmbiguous && (await this.#objectHasEtag(commit.expectedEtag?.()))) return

    if (result instanceof Error) throw result
    if (!isErrorResponse(result)) {
      throw new OpenError(
        'ERR_BAD_RESPONSE',
        `The store did not confirm the upload of ${client.location.name}. Write the object again.`,
      )
    }
    const exists = result.response.status === 412 || new ErrorResponse(result).code === 'BlobAlreadyExists'
    throw exists && condition ? fileError('EEXIST', client.location.name) : client.toHttpError(result)
  }

  /** Only an ETag that is computed from the content can distinguish our object from another writer's. */
  async #objectHasEtag(etag: string | undefined): Promise<boolean> {
    if (etag === undefined) return false
    const result = await this.#requestFirstByte().catch(ignore)
    if (!result || result.response.status >= 300) return false
    return result.response.header('etag')?.replaceAll('"', '') === etag
  }

  async #assertAbsent(): Promise<void> {
    const result = await this.#requestFirstByte()
    const { status } = result.response
    // 416 means that the object exists but is empty.
    if (status < 300 || status === 416) throw fileError('EEXIST', this.#client.location.name)
    // With write-only permissions, the condition on the write is the only possible check.
    const isReadDenied =
      status === 403 &&
      /^(AccessDenied|AuthorizationPermissionMismatch)$/.test(new ErrorResponse(result).code)
    if (status !== 404 && !isReadDenied) throw this.#client.toHttpError(result)
  }

  #requestFirstByte(): Promise<TextResponse> {
    const headers = { ...this.#client.provider.readHeaders, Range: 'bytes=0-0' }
    return this.#client.request({ method: 'GET', role: 'part', headers }, this.#abortController.signal)
  }

  /** Waits for a free slot and starts to upload the part. It does not wait for the upload to finish. */
  async #sendPart(body: Buffer): Promise<void> {
    const { provider, location } = this.#client
    this.#partEtags.push('')
    const partNumber = this.#partEtags.length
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
        this.#splitter.recycle(body)
      })
      .catch((error) => {
        this.#error ??= toError(error)
      })
      .finally(() => this.#partsInFlight.delete(sending))
    this.#partsInFlight.add(sending)
  }

  async #startUpload(): Promise<MultipartUpload> {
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

function mayHaveSucceeded({ response }: Exchange): Promise<boolean> {
  return response.then(
    ({ status }) => status < 300 || AMBIGUOUS_STATUSES.includes(status),
    () => true,
  )
}
