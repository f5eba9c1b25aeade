import fc from 'fast-check'
import { goOffline } from './offline.js'

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20261220), numRuns: Number(process.env.RUNS ?? 150) })

// The tests must not use the developer's own proxies, certificates, display, pager or color settings.
const USER_SETTINGS =
  /^((https?|ftps?|all|no)_proxy|NETRC|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR)|(CURL|AWS)_CA_BUNDLE|DISPLAY|WAYLAND_DISPLAY|WSL_\w+|PAGER|LESS|LV|FORCE_COLOR|NO_COLOR)$/i

for (const name of Object.keys(process.env)) {
  if (USER_SETTINGS.test(name)) delete process.env[name]
}
goOffline()
