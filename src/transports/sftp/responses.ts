// Turns responses into values or errors, and tells a refusal by the server from a failure of the connection.
import { OpenError } from '../../errors.js'
import { show } from '../../spec/describe.js'
import { fileError } from '../file/fs-helpers.js'
import {
  CLOSE,
  EXTENDED,
  MKDIR,
  OPEN,
  ProtocolError,
  READ,
  RENAME,
  STATUS,
  WRITE,
  type Packet,
  type ResponseFormat,
} from './packets.js'

export const STATUS_CODES = {
  ok: 0,
  endOfFile: 1,
  noSuchFile: 2,
  permissionDenied: 3,
  failure: 4,
  badMessage: 5,
  unsupported: 8,
} as const

const STORAGE_ADVICE = "Check the server's free disk space, the account's quota and the server's log."

/** For each type of request: what it does, and what to check if it fails for no stated reason. */
const REQUESTS = new Map<number, [action: string, advice: string]>([
  [OPEN, ['open the file', "Check the path, the account's permissions and the free disk space."]],
  [READ, ['read the file', "Check that it is a regular file, and see the server's log."]],
  [WRITE, ['write the data', STORAGE_ADVICE]],
  [CLOSE, ['close the file', STORAGE_ADVICE]],
  [EXTENDED, ['save the file', STORAGE_ADVICE]],
  [MKDIR, ['create a directory', "Check the path and the account's permissions."]],
  [RENAME, ['rename the file', "Check the account's permissions."]],
])

const SYSCALLS = new Map<number, string>([
  [READ, 'read'],
  [WRITE, 'write'],
  [CLOSE, 'close'],
  [MKDIR, 'mkdir'],
])

const statusesByError = new WeakMap<object, number>()

/** Returns the value of a response, or throws the error that it stands for. */
export function parseResponse<Value>(
  response: Packet,
  format: ResponseFormat<Value>,
  requestType: number,
  name: string,
): Value {
  const status = response.type === STATUS ? response.readUint32() : STATUS_CODES.ok
  if (status !== STATUS_CODES.ok) {
    const error = statusError(response, status, requestType, name)
    statusesByError.set(error, status)
    throw error
  }
  if (response.type !== format.type) {
    throw new ProtocolError(`a request of type ${requestType} got a response of type ${response.type}`)
  }
  return format.parse(response)
}

/** The status that the server refused a request with, or `undefined` for any other kind of error. */
export function statusOf(error: unknown): number | undefined {
  return statusesByError.get(error as object)
}

/** Whether the status says that this kind of request is not allowed or not available, and not that it went wrong. */
export function isForbidden(error: unknown): boolean {
  const status = statusOf(error)
  return status === STATUS_CODES.permissionDenied || status === STATUS_CODES.unsupported
}

/** Resolves to the result of a request, or to the error if the server refuses it. Any other error is thrown. */
export function attempt<Value>(request: Promise<Value>): Promise<{ value?: Value; refusal?: Error }> {
  return request.then(
    (value) => ({ value }),
    (error: Error) => (statusOf(error) === undefined ? Promise.reject(error) : { refusal: error }),
  )
}

export function badResponseError(name: string, problem: string): OpenError {
  return new OpenError('ERR_BAD_RESPONSE', `The server of ${name} sent an invalid SFTP response: ${problem}.`)
}

function statusError(response: Packet, status: number, requestType: number, name: string): Error {
  const syscall = SYSCALLS.get(requestType)
  if (status === STATUS_CODES.noSuchFile) return fileError('ENOENT', name, syscall)
  if (status === STATUS_CODES.permissionDenied) return fileError('EACCES', name, syscall)
  const text = response.ended ? '' : response.readBytes().toString()
  const reason = text ? `${show(text)} (status ${status})` : `status ${status}`
  const [action, usualAdvice] = REQUESTS.get(requestType) ?? ['complete a request', "See the server's log."]
  let advice = usualAdvice
  if (status === STATUS_CODES.unsupported) advice = 'The server does not support this request.'
  // This is how OpenSSH reports ENAMETOOLONG and EINVAL.
  if (status === STATUS_CODES.badMessage && (requestType === OPEN || requestType === RENAME)) {
    advice = 'The name may be too long or invalid.'
  }
  return new OpenError('ERR_SFTP', `The server of ${name} could not ${action}: ${reason}. ${advice}`)
}
