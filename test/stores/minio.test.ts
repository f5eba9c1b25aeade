import { createHash } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { failure, runScript, success } from '../helpers/index.js'
import { awsEnvironment } from '../transports/stores/capture.js'
import { behavesAsAFile, s3Store } from './common.js'
import { awsClient, condaTools, MINIO_REGION, Servers, startMinio } from './servers.js'

describe.skipIf(!condaTools())('MinIO, in a region that the client has to discover', () => {
  let servers, endpoint, store

  beforeAll(async () => {
    servers = new Servers()
    endpoint = await startMinio(servers)
    store = s3Store(endpoint, awsClient(endpoint, { region: MINIO_REGION }))
  })
  afterAll(() => servers.stop())

  behavesAsAFile(() => store)

  test('a checksum header is verified', async () => {
    const headers = { 'x-amz-checksum-sha256': createHash('sha256').update('right').digest('base64') }
    const write = (text) =>
      open('s3://bucket/checked', 'w', { s3: { endpoint }, headers, retries: 0 }).print(text)
    await write('right')
    expect((await failure(write('wrong'))).message).toMatch(/does not match its checksum/)
    expect(String(await store.get('checked'))).toBe('right')
  })

  test("a profile's role is assumed", async () => {
    await store.put('hello', Buffer.from('hello'))
    const env = awsEnvironment({
      config: `[default]\nendpoint_url = ${endpoint}\nregion = ${MINIO_REGION}\nrole_arn = arn:role\nsource_profile = keys`,
      credentials: '[keys]\naws_access_key_id = test-key\naws_secret_access_key = test-secret',
    })
    const code = `console.log(await open('s3://bucket/hello').text())`
    expect(await runScript(code, { env })).toEqual(success('hello\n'))
  })
})
