package main

// proxyCase compares the ways to put an identity on a proxied request.
func proxyCase(b *bench) error {
	contenders, err := startAll(b.startBare, b.startStaticHeaders, b.startForwardAuth, b.startOAuth2Proxy,
		b.startOnBolt, b.startOnPostgres, b.startSigning)
	if err != nil {
		return err
	}
	all, err := b.compare("proxy", contenders, b.load)
	if err != nil {
		return err
	}
	b.shares.add(contenders, all)
	loadTable(all).print("Proxying", "Every contender gets requests of one size from 1,000 users. "+
		"CPU time includes PostgreSQL's, and not nginx's, which also answers forward_auth. "+
		"oauth2-proxy verifies ES256 JWTs, with no Caddy in front.")
	return nil
}
