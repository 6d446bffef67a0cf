package transport

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
)

// maxHandshakes bounds the memory and the goroutines that strangers can tie up. A lobby has this
// many seats, and one more for each peer of each epoch, so that all peers can call at once.
const maxHandshakes = 512

// hostPrefixBits is the length of the IPv6 prefix that one host is commonly given.
const hostPrefixBits = 64

var errEvicted = errors.New("too many handshakes at once")

// A lobby bounds the incoming connections that are not yet authenticated.
//
// Turning newcomers away from a full lobby would let idle connections lock peers
// out. Instead the largest crowd loses its oldest member, so that a flood
// displaces itself.
type lobby struct {
	mu sync.Mutex
	// A seat is taken until its handshake has returned, evicted or not, so the
	// number of goroutines is bounded too.
	seats, taken int
	left         sync.Cond // a guest has left
	guests       []*guest  // oldest first; without the evicted
	crowds       map[crowd]int
}

// A crowd is the connections that look alike.
type crowd struct {
	source  netip.Prefix
	greeted bool // has sent a ClientHello
}

type guest struct {
	crowd crowd
	evict func(error)
}

func newLobby(size int) *lobby {
	l := &lobby{seats: size, crowds: make(map[crowd]int)}
	l.left.L = &l.mu
	return l
}

// resize adds seats, or takes some away. Guests beyond the new size stay until others enter.
func (l *lobby) resize(delta int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seats += delta
}

// enter seats a connection, waiting if need be for an evicted one to leave. It
// has one caller at a time.
func (l *lobby) enter(from net.Addr, evict func(error)) *guest {
	g := &guest{crowd: crowd{source: sourceOf(from)}, evict: evict}
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.taken >= l.seats {
		l.evictOne()
		l.left.Wait()
	}
	l.taken++
	l.guests = append(l.guests, g)
	l.count(g.crowd, +1)
	return g
}

// greet moves g out of the crowd that connects and says nothing.
func (l *lobby) greet(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if slices.Contains(l.guests, g) {
		l.count(g.crowd, -1)
		g.crowd.greeted = true
		l.count(g.crowd, +1)
	}
}

func (l *lobby) leave(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(g)
	l.taken--
	l.left.Signal()
}

func (l *lobby) evictOne() {
	var victim *guest
	largest := 0
	for _, g := range l.guests {
		if size := l.crowds[g.crowd]; size > largest {
			victim = g
			largest = size
		}
	}
	if victim != nil {
		l.remove(victim)
		victim.evict(errEvicted)
	}
}

func (l *lobby) remove(g *guest) {
	if i := slices.Index(l.guests, g); i >= 0 {
		l.guests = slices.Delete(l.guests, i, i+1)
		l.count(g.crowd, -1)
	}
}

func (l *lobby) count(c crowd, delta int) {
	l.crowds[c] += delta
	if l.crowds[c] == 0 {
		delete(l.crowds, c)
	}
}

// sourceOf returns the addresses that one host is likely to command: one in IPv4,
// a /64 in IPv6. All addresses of other kinds are one source.
func sourceOf(addr net.Addr) netip.Prefix {
	tcp, ok := addr.(*net.TCPAddr)
	if !ok {
		return netip.Prefix{}
	}
	ip := tcp.AddrPort().Addr().Unmap().WithZone("")
	return netip.PrefixFrom(ip, min(ip.BitLen(), hostPrefixBits)).Masked()
}
