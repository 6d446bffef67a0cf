package peers

import (
	"net"
	"net/netip"
	"slices"
	"sync"
)

// A crowd limits the number of connections of one kind. If it turned newcomers away, idle connections could lock
// everybody out. Instead, the host that has the most connections loses its oldest, so that a flood displaces itself.
type crowd struct {
	limit int

	mu      sync.Mutex
	members []member // oldest first
	counts  map[netip.Prefix]int
}

type member struct {
	conn net.Conn
	host netip.Prefix
}

// enter adds a connection, and closes another if there are too many.
func (c *crowd) enter(conn net.Conn) {
	const hostBits = 64 // what one host is commonly given of IPv6
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	host, _ := from.Addr().WithZone("").Prefix(min(from.Addr().BitLen(), hostBits))
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = make(map[netip.Prefix]int)
	}
	c.members = append(c.members, member{conn, host})
	c.counts[host]++
	if len(c.members) > c.limit {
		victim := slices.MaxFunc(c.members, func(a, b member) int { return c.counts[a.host] - c.counts[b.host] })
		c.remove(victim.conn)
		_ = victim.conn.Close()
	}
}

func (c *crowd) leave(conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(conn)
}

func (c *crowd) remove(conn net.Conn) {
	i := slices.IndexFunc(c.members, func(m member) bool { return m.conn == conn })
	if i < 0 {
		return
	}
	host := c.members[i].host
	c.members = slices.Delete(c.members, i, i+1)
	c.counts[host]--
	if c.counts[host] == 0 {
		delete(c.counts, host)
	}
}
