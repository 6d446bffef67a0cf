package peers

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

const (
	// ChainPath is where a node serves its [chain.Handler].
	ChainPath = "/chain"

	// sourceCount is how many peers a node follows at once.
	sourceCount = 6
	// roamTime is how long the last source stays with one peer. That source visits all peers in turn, so faulty peers
	// cannot keep a node to themselves.
	roamTime = 20 * time.Second
	// firstAnswerTime is how long a request waits while no peer answers, as at the start.
	firstAnswerTime = 2 * time.Second
)

// sources records which peer stands behind each source of a node, or zero for none. A source keeps its peer for as long
// as the peer answers, because the node remembers which blocks, snapshots and transactions each source has.
type sources struct {
	peers    [sourceCount]netip.AddrPort
	roamedAt time.Time
}

func (s *sources) assign(answering []netip.AddrPort, now time.Time) {
	free := slices.DeleteFunc(slices.Clone(answering), func(p netip.AddrPort) bool { return slices.Contains(s.peers[:], p) })
	for i, peer := range s.peers {
		if slices.Contains(answering, peer) {
			continue
		}
		s.peers[i] = netip.AddrPort{}
		if len(free) > 0 {
			s.peers[i] = free[0]
			free = free[1:]
		}
	}
	if len(free) > 0 && now.Sub(s.roamedAt) >= roamTime {
		s.peers[sourceCount-1] = free[rand.N(len(free))]
		s.roamedAt = now
	}
}

// peer returns the peer behind a source. A source that has none uses the peer of the next source that has one.
func (s *sources) peer(source int) netip.AddrPort {
	for i := range sourceCount {
		if peer := s.peers[(source+i)%sourceCount]; peer.IsValid() {
			return peer
		}
	}
	return netip.AddrPort{}
}

// Sources returns a fixed list of sources. Each of them forwards its requests to a peer that currently answers.
func (d *Directory) Sources() []chain.Source {
	const (
		idleConnections = 64
		// A feed may be idle for a good reason, so silence is no failure. Instead, a silent connection is probed three
		// times, at this interval.
		probeTime = 2 * time.Second
	)
	dialer := &net.Dialer{Timeout: callTime, KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: probeTime, Interval: probeTime, Count: 3}}
	pool := &http.Transport{
		DialContext:            dialer.DialContext,
		MaxIdleConnsPerHost:    idleConnections,
		IdleConnTimeout:        idleTime / 2,
		MaxResponseHeaderBytes: maxHeaderBytes,
		DisableCompression:     true,
	}
	list := make([]chain.Source, sourceCount)
	for i := range list {
		list[i] = chain.HTTP("http://peer"+ChainPath, &http.Client{
			Transport:     router{d, i, pool},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		})
	}
	return list
}

// A router sends the requests of one source to its peer.
type router struct {
	directory *Directory
	source    int
	pool      *http.Transport
}

var errNoPeer = errors.New("no peer answers")

func (r router) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	peer := r.peer()
	if !peer.IsValid() && request.URL.Path == ChainPath+"/feed" && r.directory.alone() {
		// Nobody has a block that the node lacks, so its log should not complain for ever.
		return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody, Request: request}, nil
	}
	for began := time.Now(); !peer.IsValid(); peer = r.peer() {
		if time.Since(began) > firstAnswerTime || lifecycle.Pause(ctx, turnTime/10) != nil {
			if request.Body != nil {
				_ = request.Body.Close()
			}
			return nil, &net.OpError{Op: "dial", Net: "tcp", Err: errNoPeer}
		}
	}
	routed := request.Clone(ctx)
	routed.URL.Host = peer.String()
	routed.Host = ""
	response, err := r.pool.RoundTrip(routed)
	if err != nil && ctx.Err() == nil {
		r.directory.lose(peer)
	}
	return response, err
}

func (r router) peer() netip.AddrPort {
	r.directory.mu.Lock()
	defer r.directory.mu.Unlock()
	return r.directory.sources.peer(r.source)
}

// alone reports whether the node is the only validator, and was given no peer.
func (d *Directory) alone() bool {
	validators := d.config.Validators()
	return len(d.config.Peers) == 0 && len(validators) == 1 && validators[d.key] > 0
}

// lose removes a peer from the sources until it answers a call again.
func (d *Directory) lose(peer netip.AddrPort) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, c := range d.contacts {
		if c.reached == peer {
			c.reached = netip.AddrPort{}
		}
	}
	d.sources.assign(d.answering(), time.Now())
}

func baseURL(peer netip.AddrPort) *url.URL { return &url.URL{Scheme: "http", Host: peer.String()} }
