// Gets the temporary credentials of a role from the Security Token Service (STS).
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { defaultHeaders, Exchange } from '../../../../network/http/exchange.js'
import { sendWithRetries } from '../../../../network/http/retry.js'
import { Retries } from '../../../../network/retries.js'
import { shorten } from '../../../../spec/describe.js'
import { withHeaders } from '../../../../spec/options/headers.js'
import { readAll } from '../../../../system/streams/source.js'
import { correctClock, serverTime } from '../../clock.js'
import { expandPath, type Settings } from '../../config/files.js'
import { STORE_RETRY_STATUSES } from '../../defaults.js'
import type { TextResponse } from '../../errors/error-response.js'
import { xmlElementText } from '../../xml.js'
import { stsEndpoint } from '../endpoints.js'
import { signRequest } from '../signature.js'
import {
  CredentialProblem,
  type AwsCredentials,
  type CredentialContext,
  type CredentialSource,
} from './source.js'

const MAX_MESSAGE_LENGTH = 300

type Parameters = Record<string, string | undefined> & { Action: string; RoleArn: string | undefined }

export function assumeRoleSource(
  context: CredentialContext,
  role: Settings,
  source: CredentialSource,
): CredentialSource {
  const parameters = {
    Action: 'AssumeRole',
    RoleArn: role.get('role_arn'),
    RoleSessionName: role.get('role_session_name'),
    ExternalId: role.get('external_id'),
    DurationSeconds: role.get('duration_seconds'),
  }
  return async (signal) => requestCredentials(context, parameters, await source(signal), signal)
}

export function webIdentitySource(
  context: CredentialContext,
  {
    tokenPath,
    roleArn,
    sessionName,
  }: { tokenPath: string; roleArn: string; sessionName: string | undefined },
): CredentialSource {
  return async (signal) => {
    // The file is read each time, because Kubernetes replaces the token before it expires.
    const token = await readFile(expandPath(tokenPath), 'utf8').catch(({ message }: Error) => {
      throw new CredentialProblem(`Cannot read the web identity token: ${message}.`)
    })
    const parameters = {
      Action: 'AssumeRoleWithWebIdentity',
      RoleArn: roleArn,
      RoleSessionName: sessionName,
      WebIdentityToken: token.trim(),
    }
    return requestCredentials(context, parameters, undefined, signal)
  }
}

async function requestCredentials(
  context: CredentialContext,
  parameters: Parameters,
  caller: AwsCredentials | undefined,
  signal: AbortSignal,
): Promise<AwsCredentials> {
  const send = () => post(context, formOf(parameters), caller, signal)
  let result = await send()
  if (correctClock(result.response, result.date)) result = await send()

  const field = (name: string) => xmlElementText(result.text, name)?.trim()
  const [accessKeyId, secretAccessKey, sessionToken, expiration] = [
    'AccessKeyId',
    'SecretAccessKey',
    'SessionToken',
    'Expiration',
  ].map(field)
  if (result.response.status < 300 && accessKeyId && secretAccessKey) {
    // The expiration is compared with this machine's clock, which may be wrong.
    const clockError = Date.now() - result.response.dateHeader('date') || 0
    const localExpiration = expiration ? new Date(Date.parse(expiration) + clockError) : undefined
    return { accessKeyId, secretAccessKey, sessionToken, expiration: localExpiration }
  }
  const code = field('Code') ?? `status ${result.response.status}`
  // Other messages can quote the signature or the token.
  const reason = code === 'AccessDenied' ? `${code} (${field('Message')})` : code
  throw new CredentialProblem(
    `Cannot assume the role ${parameters.RoleArn}: ${result.response.url.host} responded with ${shorten(reason, MAX_MESSAGE_LENGTH)}.`,
  )
}

function formOf(parameters: Parameters): Buffer {
  const form = new URLSearchParams({ Version: '2011-06-15', RoleSessionName: `anyopen-${Date.now()}` })
  for (const [name, value] of Object.entries(parameters)) {
    if (value) form.set(name, value)
  }
  return Buffer.from(form.toString())
}

async function post(
  { config, options }: CredentialContext,
  body: Buffer,
  caller: AwsCredentials | undefined,
  signal: AbortSignal,
): Promise<TextResponse & { date: Date }> {
  const { url, region } = stsEndpoint(options.s3?.region ?? config.region, config)
  const headers = withHeaders(defaultHeaders(true), {
    'Content-Type': 'application/x-www-form-urlencoded; charset=utf-8',
    'X-Amz-Content-Sha256': createHash('sha256').update(body).digest('hex'),
  })
  const request = { method: 'POST', origin: url, path: url.pathname, headers, date: serverTime(url) }
  if (caller) signRequest(request, { service: 'sts', region }, caller)
  // The options `tls`, `dispatcher` and `headers` are meant for the store, which is another host.
  const { proxy, connectTimeout, idleTimeout } = options
  const connectionOptions = { proxy, connectTimeout, idleTimeout, signal, tls: config.tlsFor(url) }
  const name = `the AWS Security Token Service at ${url.host}`
  const response = await sendWithRetries(
    () => new Exchange(url, connectionOptions, name).fetch(request, true, body),
    {
      retries: new Retries(options),
      signal,
      extraRetryStatuses: STORE_RETRY_STATUSES,
    },
  )
  const text = await readAll(response.stream).finally(() => response.stream.close())
  return { response, text: text.toString(), date: request.date }
}
