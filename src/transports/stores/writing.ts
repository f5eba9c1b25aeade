import { createHash } from 'node:crypto'
import { invalidArgument, OpenError, toError } from '../../errors.js'
import { urlMetadata } from '../../network/url-metadata.js'
import { atExit, type ExitHook } from '../../system/lifetime/exit.js'
import { ignore } from '../../system/promises.js'
import { warn } from '../../system/runtime.js'
import { settlesWithin } from '../../system/timers.js'
import { fileError } from '../file/calls.js'
import type { AnyChannel, AnyRequest, SinkControls } from '../transport.js'
import { isRefusal, type StoreClient } from './client.js'
import type { Answer, PartUpload, StoreRequest } from './dialect.js'
import { CONCURRENCY, metadataOf } from './metadata.js'
import { PartCutter } from './parts.js'
import { ErrorResponse } from './error-response.js'

// How long, in milliseconds, an abort waits for the store to take back an upload.
const ABORT_WAIT = 10_000
// A part that lands after the abort would be kept, so those that are nearly through get this long to finish.
const SETTLING_WAIT = 2000
// After these, or no answer at all, nobody knows whether a request took effect.
const UNSURE = [500, 502, 504]

/** Writes an object, all or nothing: in one request if it is small, else in parts. */
export class ObjectWriter implements AnyChannel {
  readonly allOrNothing = true
  readonly outlet: SinkControls
  facts: object
  readonly #client: StoreClient
  readonly #exclusive: boolean
  readonly #concurrency: number
  readonly #cutter: PartCutter
  readonly #sending = new Set<Promise<void>>()
  readonly #etags: string[] = []
  /** Cuts the requests for parts. It is not the caller's signal, as an abort lets them settle first. */
  readonly #cut = new AbortController()
  #beginning: Promise<PartUpload> | undefined
  #exitHook: ExitHook | undefined
  #failure: Error | undefined

  static async open(client: StoreClient, request: AnyRequest): Promise<ObjectWriter> {
    const writer = new ObjectWriter(client, request)
    // Missing credentials are better known before the work is done.
    await (writer.#exclusive ? writer.#assertAbsent() : client.dialect.signer())
    return writer
  }

  private constructor(client: StoreClient, request: AnyRequest) {
    this.#client = client
    this.#exclusive = request.mode === 'wx'
    this.#concurrency = request.options.concurrency ?? CONCURRENCY
    this.#cutter = new PartCutter(request, client.dialect.mostParts)
    this.outlet = { total: request.size }
    this.facts = { ...urlMetadata(client.location.url), baseUri: client.location.url }
  }

  async write(chunk: Buffer): Promise<void> {
    this.#assertSound()
    for (const part of this.#cutter.add(chunk)) await this.#sendPart(part)
  }

  async close(): Promise<void> {
    const rest = this.#cutter.takeRest()
    this.#assertSound()
    if (!this.#beginning) return this.#putWhole(rest)
    await this.#sendPart(rest)
    await Promise.all(this.#sending)
    this.#assertSound()
    const { dialect } = this.#client
    const commit = (await this.#beginning).commit(this.#etags)
    // Some stores take no condition here, and others ignore it.
    if (this.#exclusive) await this.#assertAbsent()
    await this.#commit(
      commit.request,
      dialect.commitsIfAbsent,
      (text) => commit.confirms(text),
      () => commit.etag,
    )
    await this.#exitHook?.release()
  }

  async abort(): Promise<void> {
    this.#failure ??= new Error('the upload was aborted')
    await settlesWithin(Promise.all(this.#sending), SETTLING_WAIT)
    const begun = this.#beginning && (await settlesWithin(this.#beginning, ABORT_WAIT))
    this.#cut.abort()
    const request = begun ? await this.#beginning?.then(({ abort }) => abort, ignore) : undefined
    if (request) await this.#takeBack(request)
    await this.#exitHook?.release()
  }

  async #takeBack(request: StoreRequest): Promise<void> {
    const patience = new AbortController()
    const asking = this.#client.ask(request, patience.signal)
    if (!(await settlesWithin(asking, ABORT_WAIT))) patience.abort()
    const status = await asking.then(({ response }) => response.status, ignore)
    if (status === undefined || (status >= 300 && status !== 404)) {
      warn(
        `The unfinished upload of ${this.#client.location.name} could not be taken back. Its parts stay stored until it is aborted.`,
      )
    }
  }

  async #putWhole(body: Buffer): Promise<void> {
    const { dialect } = this.#client
    if (this.#exclusive) await this.#assertAbsent()
    const request = {
      method: 'PUT',
      role: 'create',
      body,
      headers: dialect.onPut,
    } as const
    const etag = () => (dialect.option === 'azure' ? undefined : createHash('md5').update(body).digest('hex'))
    await this.#commit(request, true, () => true, etag)
  }

  /** If an answer was lost, the next try may be refused because the first had worked. A look at the object tells. */
  async #commit(
    request: StoreRequest,
    conditional: boolean,
    confirms: (text: string) => boolean,
    etag: () => string | undefined,
  ): Promise<void> {
    const client = this.#client
    const condition = this.#exclusive && conditional ? client.dialect.ifAbsent : undefined
    const statuses: Promise<number>[] = []
    const asking = client.ask(
      { ...request, headers: { ...request.headers, ...condition } },
      this.#cut.signal,
      ({ answered }) =>
        statuses.push(
          answered.then(
            ({ status }) => status,
            () => 500,
          ),
        ),
    )
    const answer = await asking.catch(toError)
    if (!(answer instanceof Error) && !isRefusal(answer) && confirms(answer.text)) {
      return void (this.facts = metadataOf(answer.response, client.location))
    }
    if (!(answer instanceof Error) && answer.response.status === 501 && condition) {
      return this.#commit(request, false, confirms, etag)
    }
    const mayHaveLanded = (await Promise.all(statuses)).some(
      (status) => status < 300 || UNSURE.includes(status),
    )
    if (mayHaveLanded && (await this.#isThere(etag()))) return
    if (answer instanceof Error) throw answer
    if (!isRefusal(answer)) {
      throw new OpenError(
        'ERR_BAD_RESPONSE',
        `The store did not confirm ${client.location.name}. Write it again.`,
      )
    }
    const exists = answer.response.status === 412 || new ErrorResponse(answer).code === 'BlobAlreadyExists'
    throw exists && condition ? fileError('EEXIST', client.location.name) : client.errorOf(answer)
  }

  /** Only an ETag that follows from the content can tell our object from a rival's. */
  async #isThere(etag: string | undefined): Promise<boolean> {
    const found = etag === undefined ? undefined : (await this.#look().catch(ignore))?.response
    return found !== undefined && found.status < 300 && found.header('etag')?.replaceAll('"', '') === etag
  }

  async #assertAbsent(): Promise<void> {
    const answer = await this.#look()
    const { status } = answer.response
    if (status < 300 || status === 416) throw fileError('EEXIST', this.#client.location.name)
    // With the right only to write, the condition on the write is all there is.
    const mayNotLook =
      status === 403 &&
      /^(AccessDenied|AuthorizationPermissionMismatch)$/.test(new ErrorResponse(answer).code)
    if (status !== 404 && !mayNotLook) throw this.#client.errorOf(answer)
  }

  #look(): Promise<Answer> {
    return this.#client.ask(
      { method: 'GET', role: 'part', headers: { ...this.#client.dialect.onRead, Range: 'bytes=0-0' } },
      this.#cut.signal,
    )
  }

  /** Resolves when there is room for another. */
  async #sendPart(body: Buffer): Promise<void> {
    const { dialect, location } = this.#client
    const number = this.#etags.push('')
    if (number > dialect.mostParts) {
      throw invalidArgument(
        `${location.name} needs more than the ${dialect.mostParts} parts that the store allows. Raise partSize.`,
      )
    }
    const upload = await (this.#beginning ??= this.#begin())
    while (this.#sending.size >= this.#concurrency) await Promise.race(this.#sending)
    this.#assertSound()
    const sending: Promise<void> = this.#client
      .call(upload.part(number, body), this.#cut.signal)
      .then(({ response }) => {
        this.#etags[number - 1] = response.header('etag') ?? ''
        this.#cutter.recycle(body)
      })
      .catch((error) => void (this.#failure ??= toError(error)))
      .finally(() => this.#sending.delete(sending))
    this.#sending.add(sending)
  }

  async #begin(): Promise<PartUpload> {
    const upload = await this.#client.dialect.beginParts((request) =>
      this.#client.call(request, this.#cut.signal),
    )
    const { abort } = upload
    if (abort) this.#exitHook = atExit(() => (this.#cut.abort(), this.#client.sendSync(abort)))
    return upload
  }

  #assertSound(): void {
    if (this.#failure) throw this.#failure
  }
}
