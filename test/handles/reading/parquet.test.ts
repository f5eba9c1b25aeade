import { parquetReadObjects } from 'hyparquet'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { expect, test } from 'vitest'
import { open } from '../../../src/index.js'
import { until } from '../../helpers/index.js'
import { serve, serveRanges } from '../../helpers/servers.js'
import { serveStore } from '../../transports/stores/stand-in.js'

const ROW_COUNT = 20_000
const COLUMN_COUNT = 50
// hyparquet reads this much of the end of a file to find the metadata.
const FOOTER_SIZE = 512 * 1024
const COLUMN_SIZE = ROW_COUNT * 8

const valueAt = (column, row) => column + row / 7
const columnData = Array.from({ length: COLUMN_COUNT }, (_, column) => ({
  name: `c${column}`,
  type: 'DOUBLE',
  data: Float64Array.from({ length: ROW_COUNT }, (_, row) => valueAt(column, row)),
}))
const parquet = Buffer.from(parquetWriteBuffer({ columnData, codec: 'UNCOMPRESSED', rowGroupSize: 5000 }))

/** Checks two columns, and resolves to the number of bytes that hyparquet asked for. */
async function readTwoColumns(reader) {
  let requested = 0
  async function slice(start, end = reader.size) {
    requested += end - start
    return new Uint8Array(await reader.readAt(start, end - start)).buffer
  }
  const rows = await parquetReadObjects({ file: { byteLength: reader.size, slice }, columns: ['c3', 'c41'] })
  const isRight = ({ c3, c41 }, row) => c3 === valueAt(3, row) && c41 === valueAt(41, row)
  expect([rows.length, rows.every(isRight)]).toEqual([ROW_COUNT, true])
  expect(requested).toBeLessThan(FOOTER_SIZE + 3 * COLUMN_SIZE)
  return requested
}

const bytesSent = (sockets) => [...sockets].reduce((sum, socket) => sum + socket.bytesWritten, 0)
const HEADERS_SIZE = 8 * 1024

test('hyparquet reads two columns over HTTP, and little else is sent', async () => {
  const ranges = await serveRanges(() => ({ body: parquet }))
  const [sendRange] = ranges.server.listeners('request')
  const firstPart = parquet.subarray(0, 64 * 1024)
  // On loopback, the system would buffer megabytes at once. So the whole file is sent as over a slow link.
  const { url, requests, sockets } = await serve((request, response) => {
    if (request.headers.range) sendRange(request, response)
    else response.writeHead(200, { etag: '"1"', 'content-length': parquet.length }).write(firstPart)
  })
  const requested = await open(url, async (reader) => {
    const count = await readTwoColumns(reader)
    await until(() => requests[0].socket.destroyed)
    return count
  })
  expect(bytesSent(sockets)).toBeLessThan(requested + firstPart.length + HEADERS_SIZE)
  expect(bytesSent(sockets)).toBeLessThan(parquet.length / 6)
})

test('hyparquet reads two columns from S3, and little else is sent', async () => {
  const store = await serveStore()
  store.put(parquet)
  const requested = await open('s3://bucket/a.parquet', { s3: store.s3 }, readTwoColumns)
  const firstRangeSize = 128 * 1024
  expect(bytesSent(store.sockets)).toBeLessThan(requested + firstRangeSize + HEADERS_SIZE)
  expect(bytesSent(store.sockets)).toBeLessThan(parquet.length / 6)
})

test('opened at its last byte, a fast server sends nothing but the ranges', async () => {
  const { url, sockets } = await serveRanges(() => ({ body: parquet }))
  const requested = await open(url, { start: -1 }, readTwoColumns)
  expect(bytesSent(sockets)).toBeLessThan(requested + HEADERS_SIZE)
})
