import type { UrlTarget } from '../../spec/values.js'
import type { BuiltInTransport } from '../transport.js'
import { download } from './download.js'
import { upload } from './upload.js'

export const httpTransport: BuiltInTransport<UrlTarget> = {
  modes: ['r', 'w'],
  connect: (target, request) =>
    request.mode === 'r' ? download(target, request.options) : upload(target, request),
}
