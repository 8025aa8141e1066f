package main

import "fmt"

// proxyCase compares the ways to put an identity on a proxied request.
func proxyCase(b *bench) error {
	const static, defaults = 1, 2 // places in the list
	contenders, err := startAll(b.startBare, b.startStaticHeaders, on(b.boltStore, b.startOn), on(b.postgresStore, b.startOn),
		b.startStaticHeader, on(b.boltStore, b.startWithOneHeader), on(b.postgresStore, b.startWithOneHeader),
		on(b.boltStore, b.startSigning), b.startForwardAuth, b.startOAuth2Proxy, b.startControl)
	if err != nil {
		return err
	}
	all, err := b.compareLoads("proxy", contenders)
	if err != nil {
		return err
	}
	b.shares.add(contenders, all)
	loadTable(all).print("Proxying", "Every contender gets requests of one size from 1,000 users. "+
		"CPU time includes PostgreSQL's, and not nginx's, which also answers forward_auth. "+
		"oauth2-proxy verifies ES256 JWTs, with no Caddy in front. "+
		fmt.Sprintf("With its default headers the gateway keeps %s of the same set statically on bbolt, and %s on PostgreSQL.",
			all[defaults].against(all[static], perSecond), all[defaults+1].against(all[static], perSecond)))
	return nil
}
