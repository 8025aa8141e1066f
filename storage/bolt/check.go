package bolt

import (
	"bytes"
	"io"
	"os"
	"slices"
)

const (
	// fullCheckLimit is the largest file whose every page Open reads. Of a
	// larger one it reads the headers, the free list and each table's root.
	fullCheckLimit = 256 << 20

	// maxDepth is far beyond any real tree, and bounds the recursion.
	maxDepth = 64
)

// checker verifies a file's structure with plain reads. bbolt's own Tx.Check
// cannot serve: it follows bad offsets through the map on a goroutine of its
// own, where a fault ends the process.
type checker struct {
	file     *os.File
	pageSize uint64
	whole    bool
	// claimed marks the pages that are known to be in use or free.
	claimed []bool
	// buffers holds the page being read at each depth.
	buffers [maxDepth][]byte
}

func checkPages(path string, pageSize int, wholeUpTo int64) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	c := &checker{file: file, pageSize: uint64(pageSize), whole: info.Size() <= wholeUpTo}
	if c.whole {
		// On a cold disk, one pass in order is far faster than the tree's order.
		if _, err := io.Copy(io.Discard, file); err != nil {
			return err
		}
	}
	return c.check(uint64(info.Size()))
}

func (c *checker) check(fileSize uint64) error {
	header, err := c.newestHeader()
	if err != nil {
		return err
	}
	if header.pages > fileSize/c.pageSize {
		return damagef("it is cut short, at %d of %d bytes", fileSize, header.pages*c.pageSize)
	}
	c.claimed = make([]bool, header.pages)
	if err := c.claim(0, 2); err != nil {
		return err
	}
	if err := c.checkFreelist(header.freelist); err != nil {
		return err
	}
	if err := c.checkTree(header.root, position{}); err != nil {
		return err
	}
	if id := slices.Index(c.claimed, false); c.whole && id >= 0 {
		return damagef("page %d is neither in use nor free", id)
	}
	return nil
}

// newestHeader needs both headers to be sound. bbolt would fall back on the
// older one, and silently undo a commit that may have been a revocation. A
// crash does not tear a header, which fits in one sector.
func (c *checker) newestHeader() (newest fileHeader, err error) {
	for id := range uint64(2) {
		p, err := c.read(id, 1, 0)
		if err != nil {
			return newest, err
		}
		header, ok := p.fileHeader()
		if !ok {
			return newest, damagef("header page %d fails its checksum", id)
		}
		if header.txid >= newest.txid {
			newest = header
		}
	}
	return newest, nil
}

func (c *checker) checkFreelist(id uint64) error {
	p, err := c.load(id, 0)
	if err != nil {
		return err
	}
	ids, ok := p.freePages()
	if !ok {
		return damagef("page %d is not a list of free pages", id)
	}
	for _, free := range ids {
		if err := c.claim(free, 1); err != nil {
			return err
		}
	}
	return nil
}

// position is where in the tree a page hangs.
type position struct {
	depth   int
	inTable bool
	// from is the page's key in its parent, and to the key after that. A root
	// has neither.
	from, to []byte
}

// admits reports whether key may be the page's i-th. bbolt finds a page in its
// parent by its first key, and frees it twice if the two differ.
func (at position) admits(i int, key []byte) bool {
	if i == 0 && at.from != nil && !bytes.Equal(key, at.from) {
		return false
	}
	return at.to == nil || bytes.Compare(key, at.to) < 0
}

func (c *checker) checkTree(id uint64, at position) error {
	if at.depth >= maxDepth {
		return damagef("page %d lies too deep", id)
	}
	p, err := c.load(id, at.depth)
	if err != nil {
		return err
	}
	return c.checkNode(id, p, at)
}

// checkNode goes backwards, so that each key bounds the element before it.
func (c *checker) checkNode(id uint64, p page, at position) error {
	isBranch := p.kind() == branchPage && p.count() > 0
	if !isBranch && p.kind() != leafPage {
		return damagef("page %d is neither a branch nor a leaf", id)
	}
	var next element
	for i := p.count() - 1; i >= 0; i-- {
		e, ok := p.element(i)
		if !ok || !at.admits(i, e.key) || next.key != nil && e.end != next.start {
			return damagef("page %d has an entry out of place", id)
		}
		var err error
		switch {
		case isBranch && (c.whole || !at.inTable):
			err = c.checkTree(e.child, position{depth: at.depth + 1, inTable: at.inTable, from: e.key, to: at.to})
		case e.isBucket:
			err = c.checkBucket(id, e.value, at)
		}
		if err != nil {
			return err
		}
		at.to, next = e.key, e
	}
	return nil
}

// checkBucket follows a bucket to its root, which a small one holds in itself.
func (c *checker) checkBucket(id uint64, bucket []byte, parent position) error {
	if len(bucket) < bucketHeaderSize {
		return damagef("page %d has a bucket without a header", id)
	}
	at := position{depth: parent.depth + 1, inTable: true}
	if root := byteOrder.Uint64(bucket); root != 0 {
		return c.checkTree(root, at)
	}
	inline := page(bucket[bucketHeaderSize:])
	if len(inline) < pageHeaderSize || inline.id() != 0 || inline.kind() != leafPage {
		return damagef("page %d has a broken bucket", id)
	}
	return c.checkNode(id, inline, at)
}

// load claims and reads a page with its overflow.
func (c *checker) load(id uint64, depth int) (page, error) {
	if err := c.claim(id, 1); err != nil {
		return nil, err
	}
	p, err := c.read(id, 1, depth)
	if err != nil {
		return nil, err
	}
	if p.id() != id {
		return nil, damagef("page %d was overwritten", id)
	}
	if p.overflow() == 0 {
		return p, nil
	}
	if err := c.claim(id+1, p.overflow()); err != nil {
		return nil, err
	}
	return c.read(id, 1+p.overflow(), depth)
}

func (c *checker) read(id, count uint64, depth int) (page, error) {
	size := int(count * c.pageSize)
	c.buffers[depth] = slices.Grow(c.buffers[depth][:0], size)[:size]
	_, err := c.file.ReadAt(c.buffers[depth], int64(id*c.pageSize))
	return c.buffers[depth], err
}

func (c *checker) claim(first, count uint64) error {
	if total := uint64(len(c.claimed)); first > total || count > total-first {
		return damagef("page %d lies outside the file", first)
	}
	for id := first; id < first+count; id++ {
		if c.claimed[id] {
			return damagef("page %d is used twice", id)
		}
		c.claimed[id] = true
	}
	return nil
}
