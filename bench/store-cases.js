import { randomBytes } from 'node:crypto'
import { copyFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { copy } from 'anyopen'
import { freePort } from '../test/helpers/ports.js'
import { prepareSsh, startCeph, startOpenSsh } from '../test/stores/servers.js'
import { versus } from './cases.js'

/** Starts radosgw and OpenSSH, each also behind a relay, and gives the cases for them. */
export async function storeCases(servers, scale) {
  const { folder } = servers
  const size = 300_000_000 * scale
  const [endpoint, { files }] = [await startCeph(servers), await prepareSsh(servers)]
  const relayTo = async (target) => {
    const port = await freePort()
    await servers.start(
      port,
      process.execPath,
      fileURLToPath(new URL('relay.js', import.meta.url)),
      port,
      target,
    )
    return port
  }
  const distant = `http://127.0.0.1:${await relayTo(new URL(endpoint).port)}`
  const sshPort = await relayTo(await startOpenSsh(servers))
  for (const [name, length] of Object.entries({ large: size, small: 1000 })) {
    writeFileSync(`${folder}/${name}`, randomBytes(length))
    copyFileSync(`${folder}/${name}`, `${files}/${name}`)
    await copy(`${folder}/${name}`, `s3://bucket/${name}`, { s3: { endpoint } })
  }

  const on = (url) => ({
    input: 'large',
    warmUp: 'small',
    env: { AWS_ENDPOINT_URL: url, FOLDER: folder, SSH_PORT: sshPort },
  })
  const sftp = versus(['anyopen', 'sftp', 0.9], ['anyopen', 'ssh2', 5])
  const memory = (title, times) =>
    ['s3Fill', 's3Down'].map((work) => ({
      title: `Stores: memory, S3 ${work === 's3Down' ? 'down' : 'up'}, ${title}`,
      work,
      ...on(endpoint),
      input: 'filled',
      warmUp: undefined,
      count: size * times,
      rounds: 1,
      contenders: ['anyopen'],
      memoryGoal: 200e6,
    }))
  return [
    {
      title: 'Stores: S3 down, relay',
      work: 's3Down',
      ...on(distant),
      ...versus(['anyopen', 'AWS SDK', 2.5], ['anyopen', 'smart_open', 2.5]),
    },
    {
      title: 'Stores: S3 up, relay',
      work: 's3Up',
      ...on(distant),
      ...versus(['anyopen', 'AWS SDK', 1.2], ['anyopen', 'smart_open', 2.5]),
    },
    {
      title: 'Stores: S3 down, loopback',
      work: 's3Down',
      ...on(endpoint),
      ...versus(['anyopen', 'AWS SDK', 1]),
    },
    { title: 'Stores: S3 up, loopback', work: 's3Up', ...on(endpoint), ...versus(['anyopen', 'AWS SDK', 1]) },
    // ssh2 takes minutes for a round.
    { title: 'Stores: SFTP down, relay', work: 'sftpDown', ...on(endpoint), rounds: 1, ...sftp },
    { title: 'Stores: SFTP up, relay', work: 'sftpUp', ...on(endpoint), rounds: 1, ...sftp },
    ...memory('300 MB', 1),
    ...memory('3 GB', 10),
  ]
}
