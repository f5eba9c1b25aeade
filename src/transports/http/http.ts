import type { UrlTarget } from '../../spec/values.js'
import type { AnyTransport } from '../transport.js'
import { download } from './download.js'
import { upload } from './upload.js'

export const httpTransport: AnyTransport<UrlTarget> = {
  modes: ['r', 'w'],
  connect: (target, request) =>
    request.mode === 'r' ? download(target, request.options) : upload(target, request),
}
