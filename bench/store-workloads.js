// The workloads for S3 and SFTP. Their input is a name that exists in three places: in DIRECTORY, in the bucket and on
// the SFTP server.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createReadStream, createWriteStream, readFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import { awsClient, requireTool } from '../test/stores/servers.js'
import { drain, using, digestLater } from './results.js'

const { AWS_ENDPOINT_URL, DIRECTORY, SSH_PORT } = process.env
const Bucket = 'bucket'
const ssh = { args: ['-F', `${DIRECTORY}/ssh_config`] }
const remote = (name) => `sftp://box:${SSH_PORT}/~/${name}`
const objectSizeLater = (Key) => async () =>
  (await awsClient(AWS_ENDPOINT_URL).headObject({ Bucket, Key })).ContentLength
const checkUpload = () => digestLater(`${DIRECTORY}/files/uploaded`)
const checkDownload = () => digestLater(`${DIRECTORY}/downloaded`)

let cachedClient
function sharedClient() {
  cachedClient ??= awsClient(AWS_ENDPOINT_URL)
  return cachedClient
}

function runSftp(command) {
  execFileSync('sftp', [...ssh.args, '-P', SSH_PORT, '-b', '-', 'box'], { input: command, cwd: DIRECTORY })
}

async function withSsh2(transfer) {
  const client = new (requireTool('ssh2').Client)()
  const login = { username: userInfo().username, privateKey: readFileSync(`${DIRECTORY}/user`) }
  await once(client.connect({ host: '127.0.0.1', port: SSH_PORT, ...login }), 'ready')
  await transfer(await promisify(client.sftp).call(client))
  client.end()
}

export const STORE_WORKLOADS = {
  s3Down: {
    anyopen: using('anyopen', ({ open }, name) => open(`s3://bucket/${name}`, drain)),
    'AWS SDK': async (Key) => drain((await sharedClient().getObject({ Bucket, Key })).Body),
  },
  s3Up: {
    anyopen: using('anyopen', async ({ copy }, name) => {
      await copy(`${DIRECTORY}/${name}`, 's3://bucket/uploaded')
      return objectSizeLater('uploaded')
    }),
    async 'AWS SDK'(name) {
      const { Upload } = requireTool('@aws-sdk/lib-storage')
      const params = { Bucket, Key: 'uploaded', Body: createReadStream(`${DIRECTORY}/${name}`) }
      await new Upload({ client: sharedClient(), params }).done()
      return objectSizeLater('uploaded')
    },
  },
  s3Fill: {
    anyopen: using('anyopen', ({ copy }, name, size) =>
      copy(`|head -c ${size} /dev/zero`, `s3://bucket/${name}`),
    ),
  },
  sftpDown: {
    anyopen: using('anyopen', ({ copy }, name) =>
      copy(remote(name), `${DIRECTORY}/downloaded`, { ssh, atomic: false }).then(checkDownload),
    ),
    sftp(name) {
      runSftp(`get ${name} downloaded`)
      return checkDownload()
    },
    ssh2: (name) =>
      withSsh2((files) =>
        pipeline(files.createReadStream(name), createWriteStream(`${DIRECTORY}/downloaded`)),
      ).then(checkDownload),
  },
  sftpUp: {
    anyopen: using('anyopen', ({ copy }, name) =>
      copy(`${DIRECTORY}/${name}`, remote('uploaded'), { ssh }).then(checkUpload),
    ),
    sftp(name) {
      runSftp(`put ${name} uploaded`)
      return checkUpload()
    },
    ssh2: (name) =>
      withSsh2((files) =>
        pipeline(createReadStream(`${DIRECTORY}/${name}`), files.createWriteStream('uploaded')),
      ).then(checkUpload),
  },
}
