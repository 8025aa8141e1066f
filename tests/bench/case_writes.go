package main

import (
	"fmt"
)

// registerCase sets durable writes on PostgreSQL, near and far, against the same
// on bbolt, and those against plain bbolt commits.
func registerCase(b *bench) error {
	gateways, err := b.startWriters()
	if err != nil {
		return err
	}
	many, err := b.compareWithPlain("plain bbolt, group commit", gateways, manyClients)
	if err != nil {
		return err
	}
	writeTable(many, "Share of the gateway on bbolt", perSecond).print(fmt.Sprintf("Registrations from %d clients", manyClients),
		"Each has a new subject and user, is on disk before its answer, and is logged to a file. "+
			"A plain write puts four values of 400 bytes at random keys. All the stores grow as the rounds go on. "+twoNodesNote(many))

	lone, err := b.compareWithPlain("plain bbolt, one Update", gateways[:3], 1)
	if err != nil {
		return err
	}
	writeTable(lone, "p50 over the gateway on bbolt", p50Millis).print("Registrations from one client", "A batch timer would show here as latency.")
	return nil
}

// refreshCase compares the same gateways' OAuth refreshes.
func refreshCase(b *bench) error {
	gateways, err := b.startWriters()
	if err != nil {
		return err
	}
	var trials []trial
	for _, gateway := range gateways {
		refreshes, err := b.refreshTrial(gateway)
		if err != nil {
			return err
		}
		trials = append(trials, refreshes)
	}
	all, err := b.measure("refresh", trials)
	if err != nil {
		return err
	}
	writeTable(all, "Share of the gateway on bbolt", perSecond).print(fmt.Sprintf("Refreshes from %d clients", manyClients),
		fmt.Sprintf("Each client has %d sessions of the code flow, and rotates their refresh tokens in turn. %s", sessionsPerClient, twoNodesNote(all)))
	return nil
}

func (b *bench) startWriters() ([]*contender, error) {
	return startAll(on(b.boltStore, b.startWithCodeFlow), on(b.postgresStore, b.startWithCodeFlow),
		on(b.farStore, b.startWithCodeFlow), on(b.farStore, b.startTwoNodes))
}

func (b *bench) startTwoNodes(s store) (*contender, error) {
	first, err := b.startWithCodeFlow(s)
	if err != nil {
		return nil, err
	}
	second, err := b.startWithCodeFlow(s)
	if err != nil {
		return nil, err
	}
	first.name, first.peer, first.pids = first.name+", two nodes", second.address, append(first.pids, second.server.pid())
	return first, nil
}

// twoNodesNote compares the fourth series with the third.
func twoNodesNote(all []series) string {
	return fmt.Sprintf("Two nodes share the clients, and reach %s of one.", all[3].against(all[2], perSecond))
}

func (b *bench) compareWithPlain(name string, gateways []*contender, clients int) ([]series, error) {
	plain, err := b.plainTrial(name, clients)
	if err != nil {
		return nil, err
	}
	var trials []trial
	for _, gateway := range gateways {
		trials = append(trials, b.registerTrial(gateway, clients))
	}
	return b.measure(fmt.Sprintf("register-%d", clients), append(trials, plain))
}

// writeTable sets one figure of each series against the first, the gateway's on bbolt.
func writeTable(all []series, heading string, compared figure) table {
	t := table{{"Contender", "Writes/s", heading, "p50, ms", "p99, ms", "CPU, µs a write"}}
	for _, s := range all {
		cpu := "not measured"
		if s.samples[0].cpu > 0 {
			cpu = s.of(cpuMicros).String()
		}
		t.add(s.name, s.of(perSecond).String(), s.against(all[0], compared).String(), s.of(p50Millis).String(), s.of(p99Millis).String(), cpu)
	}
	return t
}
