package consensus_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"sort"
	"sync"
	"time"
)

// Rates are in bytes a second.
const (
	megabit = 1e6 / 8
	gigabit = 1e9 / 8
)

// wireTime is how long size bytes take at a rate.
func wireTime(size int, rate float64) time.Duration {
	return time.Duration(float64(size) / rate * float64(time.Second))
}

// A linkNet models a network in virtual time. A message waits in its link's bounded
// queue, passes a pipe at the pipe's rate, and arrives a delay later.
type linkNet struct {
	mu         sync.Mutex
	delay      time.Duration
	queueBytes int
	links      [][]*netLink // by sender, then receiver
	hosts      []*netHost
	heldUntil  time.Time // nothing moves before
	lostUntil  time.Time // what is sent before vanishes
	counts     netCounts
}

type netLink struct {
	from, to int
	pipe     *netPipe
	queue    [][]byte
	queued   int // counts the first message until all of it has left
	sent     int // of the first message
}

// A netPipe is shared evenly by its busy links, as a bottleneck is by TCP connections.
type netPipe struct {
	rate float64
	busy []*netLink
}

type netHost struct {
	absent bool
	inbox  []netArrival // by time
	wake   chan struct{}
}

type netArrival struct {
	at   time.Time
	from int
	msg  []byte
}

type netCounts struct {
	downloaded []int // bytes, by receiver
	refused    int   // messages that found their queue full
	crossings  map[netCrossing]int
	most       int // the highest of crossings
}

type netCrossing struct {
	from, to int
	mark     uint64
}

// netMarker shows a transaction in whatever kind of message carries it.
const netMarker = "\xa7linkmark"

func markedTransaction(mark uint64, size int) []byte {
	tx := make([]byte, size)
	binary.BigEndian.PutUint64(tx[copy(tx, netMarker):], mark)
	return tx
}

// newLinkNet joins n hosts by links of 1 Gbit/s.
func newLinkNet(n int, delay time.Duration, queueBytes int) *linkNet {
	net := &linkNet{delay: delay, queueBytes: queueBytes, links: make([][]*netLink, n)}
	for from := range n {
		net.hosts = append(net.hosts, &netHost{wake: make(chan struct{}, 1)})
		for to := range n {
			net.links[from] = append(net.links[from], &netLink{from: from, to: to, pipe: &netPipe{rate: gigabit}})
		}
	}
	net.takeCounts()
	return net
}

// setLink gives one link a rate of its own. A busy link first empties at its old one.
func (n *linkNet) setLink(from, to int, rate float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links[from][to].pipe = &netPipe{rate: rate}
}

func (n *linkNet) setLinks(rate float64) {
	for from := range n.hosts {
		for to := range n.hosts {
			n.setLink(from, to, rate)
		}
	}
}

// setDownlink makes all links to a host share one rate.
func (n *linkNet) setDownlink(to int, rate float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	shared := &netPipe{rate: rate}
	for _, links := range n.links {
		links[to].pipe = shared
	}
}

// setAbsent makes a host lose what is sent to it, so that it truly misses it.
func (n *linkNet) setAbsent(host int, absent bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hosts[host].absent = absent
	n.hosts[host].inbox = nil
}

// hold stops all links for a while, and lets their queues fill.
func (n *linkNet) hold(d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.heldUntil = time.Now().Add(d)
}

// lose drops all messages for a while, unknown to their senders.
func (n *linkNet) lose(d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lostUntil = time.Now().Add(d)
}

// takeCounts returns the counts since its last call.
func (n *linkNet) takeCounts() netCounts {
	n.mu.Lock()
	defer n.mu.Unlock()
	counts := n.counts
	n.counts = netCounts{downloaded: make([]int, len(n.hosts)), crossings: make(map[netCrossing]int)}
	return counts
}

func (n *linkNet) send(from, to int, msg []byte) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.hosts[to].absent || time.Now().Before(n.lostUntil) {
		return true
	}
	link := n.links[from][to]
	if link.queued+len(msg) > n.queueBytes {
		n.counts.refused++
		return false
	}
	n.count(link, msg)
	link.queue = append(link.queue, msg)
	link.queued += len(msg)
	pipe := link.pipe
	if len(link.queue) == 1 {
		pipe.busy = append(pipe.busy, link)
		if len(pipe.busy) == 1 {
			n.transmit(pipe)
		}
	}
	return true
}

// count charges a message as it is queued, since it cannot then be called back. So
// repeats show even if the test ends before they arrive.
func (n *linkNet) count(link *netLink, msg []byte) {
	n.counts.downloaded[link.to] += len(msg)
	for {
		_, msg, _ = bytes.Cut(msg, []byte(netMarker))
		if len(msg) < 8 {
			return
		}
		crossing := netCrossing{link.from, link.to, binary.BigEndian.Uint64(msg)}
		n.counts.crossings[crossing]++
		n.counts.most = max(n.counts.most, n.counts.crossings[crossing])
	}
}

// transmit gives the pipe to its first busy link for a short turn, and then to the next.
func (n *linkNet) transmit(pipe *netPipe) {
	const turn = 4 * time.Millisecond
	link := pipe.busy[0]
	size := min(len(link.queue[0])-link.sent, int(pipe.rate*turn.Seconds()))
	time.AfterFunc(max(0, time.Until(n.heldUntil))+wireTime(size, pipe.rate), func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		link.sent += size
		if link.sent == len(link.queue[0]) {
			n.arrive(link, link.queue[0])
			link.queue[0] = nil
			link.queue = link.queue[1:]
			link.queued -= link.sent
			link.sent = 0
		}
		pipe.busy = pipe.busy[1:]
		if len(link.queue) > 0 {
			pipe.busy = append(pipe.busy, link)
		}
		if len(pipe.busy) > 0 {
			n.transmit(pipe)
		}
	})
}

func (n *linkNet) arrive(link *netLink, msg []byte) {
	host := n.hosts[link.to]
	at := time.Now().Add(n.delay)
	if host.absent {
		return
	}
	i := sort.Search(len(host.inbox), func(i int) bool { return host.inbox[i].at.After(at) })
	host.inbox = slices.Insert(host.inbox, i, netArrival{at, link.from, msg})
	if i == 0 {
		select {
		case host.wake <- struct{}{}:
		default:
		}
	}
}

func (n *linkNet) receive(ctx context.Context, self int) (from int, msg []byte, err error) {
	host := n.hosts[self]
	for ctx.Err() == nil {
		var due <-chan time.Time
		n.mu.Lock()
		if len(host.inbox) > 0 {
			first := host.inbox[0]
			if !first.at.After(time.Now()) {
				host.inbox[0] = netArrival{}
				host.inbox = host.inbox[1:]
				n.mu.Unlock()
				return first.from, first.msg, nil
			}
			due = time.After(time.Until(first.at))
		}
		n.mu.Unlock()
		select {
		case <-due:
		case <-host.wake:
		case <-ctx.Done():
		}
	}
	return 0, nil, ctx.Err()
}
