package chain

import (
	"context"
	"net"
	"net/http"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// newDefaultClient returns the default client and its own transport. That starts as a copy of the program's default,
// which has the proxies of the environment and any roots of trust. A default that cannot be copied is shared, and own is nil.
func newDefaultClient() (client *http.Client, own *http.Transport) {
	client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	standard, isStandard := http.DefaultTransport.(*http.Transport)
	if !isStandard {
		return client, nil
	}
	own = standard.Clone()
	own.MaxIdleConns = tuning.IdleConnections
	own.MaxIdleConnsPerHost = tuning.IdleConnections
	own.IdleConnTimeout = tuning.IdleTime
	if own.HTTP2 == nil {
		own.HTTP2 = &http.HTTP2Config{}
	}
	own.HTTP2.SendPingTimeout = tuning.PingAfter
	own.HTTP2.PingTimeout = tuning.PingTimeout
	if own.DialContext != nil {
		own.DialContext = withKeepAlive(own.DialContext)
	}
	client.Transport = own
	return client, own
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// withKeepAlive has TCP probe a connection that is silent, since HTTP/1 has no pings.
func withKeepAlive(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		connection, err := dial(ctx, network, address)
		if tcp, isTCP := connection.(*net.TCPConn); isTCP && err == nil {
			// Some systems lack these settings, and the connection is still of use.
			_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{
				Enable:   true,
				Idle:     tuning.PingAfter,
				Interval: tuning.PingTimeout / tuning.KeepAliveProbes,
				Count:    tuning.KeepAliveProbes,
			})
		}
		return connection, err
	}
}
