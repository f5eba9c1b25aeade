// Real object stores and SFTP servers on loopback, for the tests and the benchmark.
import { execFile, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { appendFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { OFFLINE } from '../helpers/offline.js'
import { isListening, freePort } from '../helpers/ports.js'
import { installFromConda, installTools } from '../helpers/tools.js'

export const storeTools = () =>
  installTools('store', {
    '@aws-sdk/client-s3': '3.1194.0',
    '@aws-sdk/credential-provider-node': '3.973.2',
    '@aws-sdk/lib-storage': '3.1184.0',
    '@azure/identity': '4.13.1',
    '@azure/storage-blob': '12.32.0',
    // Later versions need Node 22.
    azurite: '3.35.0',
    'google-auth-library': '10.9.1',
    ssh2: '1',
  })

/** The directory with the AWS CLI and MinIO. The tests that need them are skipped if micromamba is not installed. */
export const condaTools = () => installFromConda('store', ['awscli=2.36', 'minio-server'])

export const MINIO_REGION = 'eu-west-3'

export const requireTool = (name) => createRequire(join(storeTools(), 'index.js'))(name)

/** A temporary directory and the server processes that run in it. `stop()` kills them and removes it. */
export class Servers {
  directory = mkdtempSync(join(tmpdir(), 'anyopen-servers-'))
  env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: this.directory }
  #children = []
  #log = ''

  write(name, content) {
    writeFileSync(join(this.directory, name), content)
    return join(this.directory, name)
  }

  run(program, ...args) {
    return promisify(execFile)(program, args, { cwd: this.directory, env: this.env, timeout: 100_000 })
  }

  async start(port, program, ...args) {
    const child = spawn(program, args, {
      cwd: this.directory,
      env: this.env,
      stdio: ['ignore', 'ignore', 'pipe'],
    })
    await once(child, 'spawn')
    this.#children.push(child)
    child.stderr.on('data', (chunk) => (this.#log = (this.#log + chunk).slice(-4000)))
    for (let tries = 0; port && !(await isListening(port)); tries++) {
      if (child.exitCode !== null || tries > 2000) throw new Error(`${program} did not start: ${this.#log}`)
      await sleep(50)
    }
  }

  async stop() {
    await Promise.all(this.#children.map((child) => child.kill('SIGKILL') && once(child, 'exit')))
    rmSync(this.directory, { recursive: true, force: true })
  }
}

/** Starts Ceph's radosgw with one monitor, one in-memory disk and a bucket named `bucket`. Resolves to its URL. */
export async function startCeph(servers) {
  const port = await freePort()
  const monitorPort = await freePort()
  const clusterId = randomUUID()
  const diskId = randomUUID()
  const { directory } = servers
  const monitor = `[v2:127.0.0.1:${monitorPort}]`
  const settings = {
    fsid: clusterId,
    mon_host: monitor,
    public_addr: '127.0.0.1',
    cluster_addr: '127.0.0.1',
    ms_bind_msgr1: false,
    ms_crc_data: false,
    ms_mon_client_mode: 'crc',
    ...Object.fromEntries(['cluster', 'service', 'client'].map((side) => [`auth_${side}_required`, 'none'])),
    ...Object.fromEntries(['mon', 'osd', 'rgw'].map((part) => [`${part}_data`, join(directory, part)])),
    keyring: '/dev/null',
    admin_socket: '',
    run_dir: directory,
    crash_dir: directory,
    log_file: join(directory, '$name.log'),
    mon_cluster_log_file: join(directory, 'cluster.log'),
    mon_data_avail_crit: 0,
    paxos_propose_interval: 0.01,
    paxos_min_wait: 0.001,
    osd_objectstore: 'memstore',
    memstore_device_bytes: 2 ** 33,
    osd_crush_chooseleaf_type: 0,
    ...Object.fromEntries(
      ['size', 'min_size', 'pg_num', 'pgp_num'].map((name) => [`osd_pool_default_${name}`, 1]),
    ),
    osd_pool_default_pg_autoscale_mode: 'off',
    rgw_frontends: `beast endpoint=127.0.0.1:${port} tcp_nodelay=1`,
    rgw_enable_apis: 's3',
    rgw_dns_name: 'localhost',
    rgw_resolve_cname: false,
    rgw_thread_pool_size: 16,
    // Replaced objects must be freed quickly, because the disk is in memory.
    rgw_gc_obj_min_wait: 0,
    rgw_gc_processor_period: 5,
    rgw_gc_max_objs: 1,
    rgw_lc_max_objs: 1,
    rgw_override_bucket_index_max_shards: 1,
  }
  const lines = Object.entries(settings).map((pair) => pair.join(' = '))
  servers.env.CEPH_CONF = servers.write('ceph.conf', `[global]\n${lines.join('\n')}\n`)
  for (const part of ['mon', 'osd', 'rgw']) mkdirSync(join(directory, part))
  await servers.run('monmaptool', '--create', '--fsid', clusterId, '--addv', 'a', monitor, 'monmap')
  await servers.run('ceph-mon', '-i', 'a', '--mkfs', '--monmap', join(directory, 'monmap'))
  await servers.start(monitorPort, 'ceph-mon', '-i', 'a', '-f', '--public-addrv', monitor)
  await servers.run('ceph', 'osd', 'new', diskId)
  await servers.run('ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', diskId, '--no-mon-config')
  await servers.start(undefined, 'ceph-osd', '-i', '0', '-f')
  for (const [user, key] of [
    ['owner', OFFLINE.AWS_ACCESS_KEY_ID],
    ['stranger', 'stranger'],
  ]) {
    const keys = ['--access-key', key, '--secret-key', OFFLINE.AWS_SECRET_ACCESS_KEY]
    await servers.run('radosgw-admin', 'user', 'create', '--uid', user, '--display-name', user, ...keys)
  }
  await servers.run(
    'radosgw-admin',
    ...'user create --tenant team --uid ann --display-name Ann --access-key ann --secret-key ann'.split(' '),
  )
  await servers.start(port, 'radosgw', '-f', '-n', 'client.rgw')
  const endpoint = `http://127.0.0.1:${port}`
  await awsClient(endpoint).createBucket({ Bucket: 'bucket' })
  return endpoint
}

/** Starts MinIO with a bucket named `bucket`. Its region is not the one that the tests configure. Resolves to its URL. */
export async function startMinio(servers) {
  const port = await freePort()
  Object.assign(servers.env, {
    MINIO_ROOT_USER: OFFLINE.AWS_ACCESS_KEY_ID,
    MINIO_ROOT_PASSWORD: OFFLINE.AWS_SECRET_ACCESS_KEY,
    MINIO_SITE_REGION: MINIO_REGION,
    MINIO_BROWSER: 'off',
    MINIO_UPDATE: 'off',
  })
  await servers.start(
    port,
    `${condaTools()}/minio`,
    'server',
    '--quiet',
    '--address',
    `127.0.0.1:${port}`,
    'minio',
  )
  const endpoint = `http://127.0.0.1:${port}`
  await awsClient(endpoint, { region: MINIO_REGION, maxAttempts: 10 }).createBucket({ Bucket: 'bucket' })
  return endpoint
}

export function awsClient(endpoint, options = {}) {
  const { S3 } = requireTool('@aws-sdk/client-s3')
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'
  // Ceph does not accept the SDK's streaming checksums.
  const checksums = {
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
  }
  return new S3({ endpoint, forcePathStyle: true, ...checksums, ...options })
}

/** Starts Azurite with a container named `bucket`. Resolves to the `azure` option and the SDK's container client. */
export async function startAzurite(servers) {
  const port = await freePort()
  const account = 'test'
  const key = btoa('test-secret')
  const flags = `--blobHost 127.0.0.1 --blobPort ${port} --inMemoryPersistence --disableTelemetry --skipApiVersionCheck --silent`
  servers.env.AZURITE_ACCOUNTS = `${account}:${key}`
  await servers.start(
    port,
    process.execPath,
    join(storeTools(), 'azurite/dist/src/blob/main.js'),
    ...flags.split(' '),
  )
  const endpoint = `http://127.0.0.1:${port}/${account}`
  const { ContainerClient, StorageSharedKeyCredential } = requireTool('@azure/storage-blob')
  const container = new ContainerClient(`${endpoint}/bucket`, new StorageSharedKeyCredential(account, key))
  await container.create()
  return { azure: { endpoint, account, key }, container }
}

/** Creates SSH keys, the directory to serve, and a client config in which the host `box` is any server on loopback. */
export async function prepareSsh(servers) {
  const at = (name) => join(servers.directory, name)
  for (const name of ['host', 'user']) {
    await servers.run('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', name)
  }
  mkdirSync(at('files'))
  servers.write('known_hosts', `box ${readFileSync(at('host.pub'))}`)
  const config = `HostName 127.0.0.1\nHostKeyAlias box\nIdentityFile ${at('user')}\nIdentitiesOnly yes\nIdentityAgent none
    UserKnownHostsFile ${at('known_hosts')}\nGlobalKnownHostsFile /dev/null\nBatchMode yes\nUser ${userInfo().username}\n`
  return { config: servers.write('ssh_config', config), files: at('files') }
}

export async function startOpenSsh(servers) {
  const port = await freePort()
  const { directory } = servers
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true })
  const disabledSettings = [
    'StrictModes',
    'UsePAM',
    'UseDNS',
    'PasswordAuthentication',
    'KbdInteractiveAuthentication',
  ]
  const config = servers.write(
    'sshd_config',
    `ListenAddress 127.0.0.1:${port}\nHostKey ${directory}/host\nAuthorizedKeysFile ${directory}/user.pub\nPidFile none
    DisableForwarding yes\nSubsystem sftp internal-sftp\nForceCommand internal-sftp -d ${directory}/files\n`,
  )
  appendFileSync(config, disabledSettings.map((name) => `${name} no\n`).join(''))
  await servers.start(port, '/usr/sbin/sshd', '-D', '-e', '-f', config)
  return port
}

/** Starts rclone's SFTP server. Besides the key, it accepts the user `ann` with this password. */
export async function startRclone(servers, password) {
  const port = await freePort()
  const flags = `--config /dev/null --cache-dir cache --addr 127.0.0.1:${port} --key host --authorized-keys user.pub --dir-cache-time 0s`
  await servers.start(
    port,
    'rclone',
    'serve',
    'sftp',
    'files',
    ...flags.split(' '),
    '--user',
    'ann',
    '--pass',
    password,
  )
  return port
}
