package main

import (
	"crypto/rand"
	"math"

	"go.etcd.io/bbolt"
)

const (
	putsPerWrite = 4
	plainKeySize = 32
	plainSize    = 400
)

var plainBucket = []byte("records")

// plainBolt is the yardstick for registrations: durable writes to bbolt, with no
// HTTP, signature or encoding.
type plainBolt struct {
	db *bbolt.DB
	// waiting holds, for each write that is not yet in a commit, where to answer.
	waiting chan chan error
}

// plainTrial commits alone for one writer, and in groups for more.
func (b *bench) plainTrial(name string, writers int) (trial, error) {
	path, err := b.writeFile("plain-*.db", "")
	if err != nil {
		return trial{}, err
	}
	// As in the gateway's store, so that neither stops to map a grown file.
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{InitialMmapSize: math.MaxInt32, FreelistType: bbolt.FreelistMapType})
	if err != nil {
		return trial{}, err
	}
	p := &plainBolt{db: db, waiting: make(chan chan error, writers)}
	go p.commitGroups()
	b.atEnd(func() {
		close(p.waiting)
		_ = db.Close()
	})
	write := p.writeInGroup
	if writers == 1 {
		write = func() error { return p.commit(1) }
	}
	return trial{name: name, turn: func() (sample, error) {
		return b.runClients(writers, math.MaxInt, func(int, int) error { return write() })
	}}, nil
}

func (p *plainBolt) writeInGroup() error {
	answer := make(chan error, 1)
	p.waiting <- answer
	return <-answer
}

// commitGroups has no timer: a commit takes the writes that are waiting.
func (p *plainBolt) commitGroups() {
	for first := range p.waiting {
		group := []chan error{first}
		for len(p.waiting) > 0 {
			group = append(group, <-p.waiting)
		}
		err := p.commit(len(group))
		for _, answer := range group {
			answer <- err
		}
	}
}

func (p *plainBolt) commit(writes int) error {
	value := make([]byte, plainSize)
	return p.db.Update(func(tx *bbolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists(plainBucket)
		for i := 0; err == nil && i < writes*putsPerWrite; i++ {
			key := make([]byte, plainKeySize)
			_, _ = rand.Read(key) // never fails
			err = bucket.Put(key, value)
		}
		return err
	})
}
