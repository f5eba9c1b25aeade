import { randomBytes } from 'node:crypto'
import { copyFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { copy } from 'anyopen'
import { freePort } from '../test/helpers/ports.js'
import { prepareSsh, startCeph, startOpenSsh } from '../test/stores/servers.js'
import { versus } from './cases.js'

/** Starts radosgw and OpenSSH, and a slow relay in front of each. Returns the cases for S3 and SFTP. */
export async function storeCases(servers, scale) {
  const directory = servers.directory
  const size = 300_000_000 * scale
  const endpoint = await startCeph(servers)
  const { files } = await prepareSsh(servers)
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
  const relayedEndpoint = `http://127.0.0.1:${await relayTo(new URL(endpoint).port)}`
  const sshPort = await relayTo(await startOpenSsh(servers))
  for (const [name, length] of Object.entries({ large: size, small: 1000 })) {
    writeFileSync(`${directory}/${name}`, randomBytes(length))
    copyFileSync(`${directory}/${name}`, `${files}/${name}`)
    await copy(`${directory}/${name}`, `s3://bucket/${name}`, { s3: { endpoint } })
  }

  const against = (url) => ({
    input: 'large',
    warmUp: 'small',
    env: { AWS_ENDPOINT_URL: url, DIRECTORY: directory, SSH_PORT: sshPort },
  })
  const sftp = versus(['anyopen', 'sftp', 0.9], ['anyopen', 'ssh2', 5])
  const memory = (title, multiplier) =>
    ['s3Fill', 's3Down'].map((workload) => ({
      title: `Stores: memory, S3 ${workload === 's3Down' ? 'down' : 'up'}, ${title}`,
      workload,
      ...against(endpoint),
      input: 'filled',
      warmUp: undefined,
      count: size * multiplier,
      rounds: 1,
      contenders: ['anyopen'],
      memoryGoal: 200e6,
    }))
  return [
    {
      title: 'Stores: S3 down, relay',
      workload: 's3Down',
      ...against(relayedEndpoint),
      ...versus(['anyopen', 'AWS SDK', 2.5], ['anyopen', 'smart_open', 2.5]),
    },
    {
      title: 'Stores: S3 up, relay',
      workload: 's3Up',
      ...against(relayedEndpoint),
      ...versus(['anyopen', 'AWS SDK', 1.2], ['anyopen', 'smart_open', 2.5]),
    },
    {
      title: 'Stores: S3 down, loopback',
      workload: 's3Down',
      ...against(endpoint),
      ...versus(['anyopen', 'AWS SDK', 1]),
    },
    {
      title: 'Stores: S3 up, loopback',
      workload: 's3Up',
      ...against(endpoint),
      ...versus(['anyopen', 'AWS SDK', 1]),
    },
    // These run only once, because one round takes minutes with ssh2.
    { title: 'Stores: SFTP down, relay', workload: 'sftpDown', ...against(endpoint), rounds: 1, ...sftp },
    { title: 'Stores: SFTP up, relay', workload: 'sftpUp', ...against(endpoint), rounds: 1, ...sftp },
    ...memory('300 MB', 1),
    ...memory('3 GB', 10),
  ]
}
