// The input is the name of a file in FOLDER, of an object, and of a file on the SFTP server.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { createReadStream, createWriteStream, readFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { pipeline } from 'node:stream/promises'
import { promisify } from 'node:util'
import { awsClient, requireTool } from '../test/stores/servers.js'
import { drain, using, written } from './results.js'

const { AWS_ENDPOINT_URL, FOLDER, SSH_PORT } = process.env
const Bucket = 'bucket'
const ssh = { args: ['-F', `${FOLDER}/ssh_config`] }
const remote = (name) => `sftp://box:${SSH_PORT}/~/${name}`
const lengthOf = (Key) => async () =>
  (await awsClient(AWS_ENDPOINT_URL).headObject({ Bucket, Key })).ContentLength
const uploaded = () => written(`${FOLDER}/files/uploaded`)
const downloaded = () => written(`${FOLDER}/downloaded`)
let aws

function sftp(command) {
  execFileSync('sftp', [...ssh.args, '-P', SSH_PORT, '-b', '-', 'box'], { input: command, cwd: FOLDER })
}

async function withSsh2(transfer) {
  const client = new (requireTool('ssh2').Client)()
  const login = { username: userInfo().username, privateKey: readFileSync(`${FOLDER}/user`) }
  await once(client.connect({ host: '127.0.0.1', port: SSH_PORT, ...login }), 'ready')
  await transfer(await promisify(client.sftp).call(client))
  client.end()
}

export const STORE_WORKS = {
  s3Down: {
    anyopen: using('anyopen', ({ open }, name) => open(`s3://bucket/${name}`, drain)),
    'AWS SDK': async (Key) =>
      drain((await (aws ??= awsClient(AWS_ENDPOINT_URL)).getObject({ Bucket, Key })).Body),
  },
  s3Up: {
    anyopen: using('anyopen', async ({ copy }, name) => {
      await copy(`${FOLDER}/${name}`, 's3://bucket/uploaded')
      return lengthOf('uploaded')
    }),
    async 'AWS SDK'(name) {
      const { Upload } = requireTool('@aws-sdk/lib-storage')
      const params = { Bucket, Key: 'uploaded', Body: createReadStream(`${FOLDER}/${name}`) }
      await new Upload({ client: (aws ??= awsClient(AWS_ENDPOINT_URL)), params }).done()
      return lengthOf('uploaded')
    },
  },
  s3Fill: {
    anyopen: using('anyopen', ({ copy }, name, size) =>
      copy(`|head -c ${size} /dev/zero`, `s3://bucket/${name}`),
    ),
  },
  sftpDown: {
    anyopen: using('anyopen', ({ copy }, name) =>
      copy(remote(name), `${FOLDER}/downloaded`, { ssh, atomic: false }).then(downloaded),
    ),
    sftp: (name) => (sftp(`get ${name} downloaded`), downloaded()),
    ssh2: (name) =>
      withSsh2((files) =>
        pipeline(files.createReadStream(name), createWriteStream(`${FOLDER}/downloaded`)),
      ).then(downloaded),
  },
  sftpUp: {
    anyopen: using('anyopen', ({ copy }, name) =>
      copy(`${FOLDER}/${name}`, remote('uploaded'), { ssh }).then(uploaded),
    ),
    sftp: (name) => (sftp(`put ${name} uploaded`), uploaded()),
    ssh2: (name) =>
      withSsh2((files) =>
        pipeline(createReadStream(`${FOLDER}/${name}`), files.createWriteStream('uploaded')),
      ).then(uploaded),
  },
}
