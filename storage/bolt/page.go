package bolt

import (
	"encoding/binary"
	"hash/fnv"
	"math"
)

// The layout of bbolt's file format, version 2.
const (
	pageHeaderSize   = 16
	elementSize      = 16
	bucketHeaderSize = 16

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10

	bucketElement = 0x01
)

var byteOrder = binary.NativeEndian

// page is a page with its overflow. It is at least a header long.
type page []byte

func (p page) id() uint64       { return byteOrder.Uint64(p) }
func (p page) kind() uint16     { return byteOrder.Uint16(p[8:]) }
func (p page) count() int       { return int(byteOrder.Uint16(p[10:])) }
func (p page) overflow() uint64 { return uint64(byteOrder.Uint32(p[12:])) }

// fileHeader is the part of a meta page that says where everything else is.
type fileHeader struct {
	root, freelist, pages, txid uint64
}

func (p page) fileHeader() (h fileHeader, ok bool) {
	fields := p[pageHeaderSize:]
	sum := fnv.New64a()
	sum.Write(fields[:56])
	return fileHeader{
		root:     byteOrder.Uint64(fields[16:]),
		freelist: byteOrder.Uint64(fields[32:]),
		pages:    byteOrder.Uint64(fields[40:]),
		txid:     byteOrder.Uint64(fields[48:]),
	}, sum.Sum64() == byteOrder.Uint64(fields[56:])
}

// element is an entry of a branch page (key, child) or a leaf page (the rest).
type element struct {
	key, value []byte
	child      uint64
	isBucket   bool
	// start and end place key and value in the page, which has no gaps.
	start, end int
}

func (p page) element(i int) (e element, ok bool) {
	start := pageHeaderSize + i*elementSize
	if start+elementSize > len(p) {
		return e, false
	}
	rest := p[start:]
	word := func(n int) uint64 { return uint64(byteOrder.Uint32(rest[4*n:])) }
	var offset, keySize, valueSize uint64
	if p.kind() == branchPage {
		offset, keySize, e.child = word(0), word(1), byteOrder.Uint64(rest[8:])
	} else {
		e.isBucket, offset, keySize, valueSize = word(0)&bucketElement != 0, word(1), word(2), word(3)
	}
	if keySize == 0 || offset+keySize+valueSize > uint64(len(rest)) {
		return e, false
	}
	e.key, e.value = rest[offset:][:keySize], rest[offset+keySize:][:valueSize]
	e.start = start + int(offset)
	e.end = e.start + len(e.key) + len(e.value)
	return e, true
}

func (p page) freePages() (ids []uint64, ok bool) {
	count, list := uint64(p.count()), p[pageHeaderSize:]
	if count == math.MaxUint16 { // a longer list starts with its length
		count, list = byteOrder.Uint64(list), list[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(list)/8) {
		return nil, false
	}
	for i := range count {
		ids = append(ids, byteOrder.Uint64(list[8*i:]))
	}
	return ids, true
}
