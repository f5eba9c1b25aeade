import { randomBytes } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, utimesSync } from 'node:fs'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { copy, open } from '../../src/index.js'
import { failure, numbered, read, runScript, scratch, success } from '../helpers/index.js'
import { startServer } from '../helpers/programs.js'
import { certificate, freePort, listen } from '../helpers/servers.js'

const serverTls = certificate()
const tls = { ca: serverTls.cert }
const text = numbered(100_000).join('\n')
const noise = randomBytes(5_000_000)

/** Creates a directory with the files to serve and the server's certificate. */
function createSite() {
  const at = scratch()
  mkdirSync(at('www'))
  at('www/a.txt', text)
  utimesSync(at('www/noise', noise), 1e9, 1e9)
  at('cert.pem', serverTls.cert + serverTls.key)
  return at
}

async function startNginx() {
  const at = createSite()
  const port = await freePort()
  const securePort = await freePort()
  const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${at(name)};`,
  )
  const config = `daemon off; master_process off; pid ${at('pid')}; events {}
    http { access_log off; ${tempPaths.join(' ')} types { text/plain txt; } default_type application/octet-stream;
      server { listen 127.0.0.1:${port}; listen 127.0.0.1:${securePort} ssl; root ${at('www')};
        ssl_certificate ${at('cert.pem')}; ssl_certificate_key ${at('cert.pem')};
        gzip on; gzip_types text/plain; charset utf-8; dav_methods PUT; client_max_body_size 6m;
        location = /folded { add_header X-Two "one
 two"; return 200 folded; }
        location = /moved { return 301 https://127.0.0.1:${securePort}/a.txt; } } }`
  await startServer(
    'nginx',
    ['-e', 'stderr', '-c', at('nginx.conf', `${process.getuid() === 0 ? 'user root;' : ''} ${config}`)],
    securePort,
  )
  return { at, port, http: `http://127.0.0.1:${port}`, https: `https://127.0.0.1:${securePort}` }
}

describe('nginx', () => {
  test('a redirect to HTTPS, gzip, ranges and folded headers all work', async () => {
    const { http, https } = await startNginx()
    await open(`${http}/moved`, { tls }, async (page) => {
      expect(page).toMatchObject({
        baseUri: new URL(`${https}/a.txt`),
        contentEncoding: ['gzip'],
        contentType: 'text/plain',
        charset: 'utf-8',
      })
      expect((await page.text()) === text).toBe(true)
    })
    expect(
      await open(`${https}/a.txt`, { tls, start: 7, end: 12 }, async (part) => [
        part.status,
        await part.text(),
      ]),
    ).toEqual([206, 'line 1'])
    expect(await open(`${http}/a.txt`, { start: 1e9 }).text()).toBe('')
    expect(await open(`${http}/folded`).text()).toBe('folded')
  })

  test('a download resumes through a relay that keeps dropping the connection', async () => {
    const { port } = await startNginx()
    let drops = 0
    const relay = net.createServer((client) => {
      const upstream = client.pipe(net.connect(port, '127.0.0.1')).on('error', () => {})
      upstream.on('data', (chunk) => {
        if (upstream.bytesRead < 700_000) {
          client.write(chunk)
          return
        }
        drops++
        upstream.destroy()
        client.end()
      })
    })
    expect((await open(`http://127.0.0.1:${await listen(relay)}/noise`).bytes()).equals(noise)).toBe(true)
    expect(drops).toBeGreaterThan(5)
  })

  test.each(['http', 'https'])(
    'WebDAV PUT over %s stores either the whole file or nothing',
    async (scheme) => {
      const server = await startNginx()
      const { at, [scheme]: origin } = server
      await copy(at('www/noise'), `${origin}/put`, { tls })
      expect(readFileSync(at('www/put')).equals(noise)).toBe(true)
      const writeThenThrow = async (out) => {
        out.write(noise)
        await out.flush()
        throw new Error('no')
      }
      await failure(open(`${origin}/aborted`, 'w', { tls }, writeThenThrow))
      await expect(copy('/dev/zero', `${origin}/large`, { tls })).rejects.toMatchObject({ status: 413 })
      expect([existsSync(at('www/aborted')), existsSync(at('www/large'))]).toEqual([false, false])
    },
  )
})

test('tinyproxy forwards and tunnels, with credentials', async () => {
  const { at, http, https } = await startNginx()
  const port = await freePort()
  await startServer(
    'tinyproxy',
    ['-d', '-c', at('proxy.conf', `Port ${port}\nListen 127.0.0.1\nTimeout 30\nBasicAuth user secret\n`)],
    port,
  )
  for (const origin of [http, https]) {
    expect(
      (await open(`${origin}/a.txt`, { tls, proxy: `http://user:secret@127.0.0.1:${port}` }).text()) === text,
    ).toBe(true)
    await expect(open(`${origin}/a.txt`, { tls, proxy: `http://127.0.0.1:${port}` })).rejects.toThrow('407')
  }
})

describe.each(['ftp', 'ftps'])('vsftpd over %s', (scheme) => {
  async function startVsftpd(extraSettings = '') {
    const at = createSite()
    const port = await freePort()
    const settings = `listen=YES listen_address=127.0.0.1 listen_port=${port} run_as_launching_user=YES seccomp_sandbox=NO
      isolate=NO isolate_network=NO anonymous_enable=YES anon_root=${at('www')} anon_world_readable_only=NO
      write_enable=YES anon_upload_enable=YES anon_other_write_enable=YES delay_failed_login=0
      secure_email_list_enable=YES email_password_file=${at('passwords', 'anonymous@\np@ss\n')}`
    const tlsSettings = `ssl_enable=YES allow_anon_ssl=YES force_anon_logins_ssl=YES force_anon_data_ssl=YES
      require_ssl_reuse=YES strict_ssl_read_eof=YES rsa_cert_file=${at('cert.pem')}`
    const config = `${settings} ${scheme === 'ftps' ? tlsSettings : ''} ${extraSettings}`
      .split(/\s+/)
      .join('\n')
    await startServer('vsftpd', [at('vsftpd.conf', config)], port)
    return {
      at,
      anonymous: `${scheme}://127.0.0.1:${port}`,
      withLogin: `${scheme}://ftp:p%40ss@127.0.0.1:${port}`,
    }
  }

  test('reads files, with metadata and ranges', async () => {
    const { at, anonymous } = await startVsftpd()
    await open(`${anonymous}/noise`, { tls }, async (reader) => {
      expect(reader).toMatchObject({ contentLength: noise.length, lastModified: new Date(1e12) })
      expect((await reader.bytes()).equals(noise)).toBe(true)
    })
    expect(await open(`${anonymous}/%2F${at('www/a.txt').slice(1)}`, { tls, start: 7, end: 12 }).text()).toBe(
      'line 1',
    )
    expect(await open(`${anonymous}/a.txt`, { tls, start: 1e9 }).text()).toBe('')
    expect(await open(`${anonymous}/a.txt`, { tls }, (reader) => reader.gets())).toBe('line 0')
    await expect(open(`${anonymous}/missing`, { tls })).rejects.toThrow('550')
  })

  test('a reader that closes just as the data ends leaves no socket to keep the script alive', async () => {
    const { at, anonymous } = await startVsftpd()
    at('www/short', 'a\nb\n')
    const code = `import { stat } from 'node:fs/promises'
      const block = async (reader) => { await reader.gets(); await stat('.') }
      const work = async () => { for (let n = 0; n < 8; n++) await open('${anonymous}/short', { tls: { rejectUnauthorized: false } }, block) }
      await Promise.all([work(), work(), work(), work()])`
    expect(await runScript(code)).toEqual(success(''))
  })

  test("a reader can pause for longer than the server's idle session timeout", async () => {
    const { at, anonymous } = await startVsftpd('idle_session_timeout=1')
    at('www/half', noise.subarray(0, 500_000))
    const reader = await open(`${anonymous}/half`, { tls, retries: 0 })
    await sleep(2500)
    expect((await reader.bytes()).length).toBe(500_000)
  })

  test('a listing and ASCII mode work, even if the PASV reply has another address', async () => {
    const { anonymous } = await startVsftpd('cmds_denied=EPSV pasv_address=0.0.0.0 ascii_download_enable=YES')
    expect(await open(`${anonymous}/;type=d`, { tls }).text()).toBe('a.txt\nnoise\n')
    expect((await open(`${anonymous}/a.txt;type=a`, { tls }).text()) === text).toBe(true)
  })

  test('writes and appends, and reports a bad path or a wrong password', async () => {
    const { at, anonymous, withLogin } = await startVsftpd()
    await open(`${withLogin}/é.txt`, 'w', { tls }, (out) => out.print(text))
    await open(`${withLogin}/é.txt`, 'a', { tls }, (out) => out.print('end'))
    await open(`${withLogin}/empty`, 'w', { tls }, () => {})
    expect([read(at('www/é.txt')) === `${text}end`, read(at('www/empty'))]).toEqual([true, ''])
    await expect(open(`${anonymous}/no/such`, 'w', { tls })).rejects.toThrow('553')
    await expect(
      open(`${withLogin}/a.txt`, { tls, auth: { username: 'ftp', password: 'no' } }),
    ).rejects.toThrow('530')
  })

  test.runIf(scheme === 'ftps')('suggests ftps: when the server rejects an unencrypted login', async () => {
    await expect(open(`${(await startVsftpd()).anonymous.replace('ftps', 'ftp')}/a.txt`)).rejects.toThrow(
      'use ftps:',
    )
  })

  test.runIf(scheme === 'ftps')('rejects an untrusted certificate', async () => {
    await expect(open(`${(await startVsftpd()).anonymous}/a.txt`)).rejects.toThrow('tls.ca')
  })
})
