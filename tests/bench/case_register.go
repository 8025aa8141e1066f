package main

import "fmt"

// registerCase sets durable ID-JAG registrations against plain bbolt commits.
func registerCase(b *bench) error {
	gateways, err := startAll(b.startOnBolt, b.startOnPostgres)
	if err != nil {
		return err
	}
	many, err := b.compareWithPlain("plain bbolt, group commit", gateways, manyClients)
	if err != nil {
		return err
	}
	registerTable(many, "Share of plain", perSecond).print(fmt.Sprintf("Registrations from %d clients", manyClients),
		"Each has a new subject and user, is on disk before its answer, and is logged to a file. "+
			"A plain write puts four values of 400 bytes at random keys. All the stores grow as the rounds go on.")

	lone, err := b.compareWithPlain("plain bbolt, one Update", gateways, 1)
	if err != nil {
		return err
	}
	registerTable(lone, "p50 over plain", p50Millis).print("Registrations from one client", "A batch timer would show here as latency.")
	return nil
}

func (b *bench) compareWithPlain(name string, gateways []*contender, clients int) ([]series, error) {
	plain, err := b.plainTrial(name, clients)
	if err != nil {
		return nil, err
	}
	trials := []trial{plain}
	for _, gateway := range gateways {
		trials = append(trials, b.registerTrial(gateway, clients))
	}
	return b.measure(fmt.Sprintf("register-%d", clients), trials)
}

// registerTable sets one figure of each series against the first, plain bbolt's.
func registerTable(all []series, heading string, compared figure) table {
	t := table{{"Contender", "Writes/s", heading, "p50, ms", "p99, ms", "CPU, µs a write"}}
	for i, s := range all {
		cpu := "not measured"
		if i > 0 {
			cpu = s.of(cpuMicros).String()
		}
		t.add(s.name, s.of(perSecond).String(), s.against(all[0], compared).String(), s.of(p50Millis).String(), s.of(p99Millis).String(), cpu)
	}
	return t
}
