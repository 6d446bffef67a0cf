package main

import (
	"bytes"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/command"
	"github.com/odontoceti-bft/odontoceti/transport"
)

const (
	loopback = "127.0.0.1"
	// httpOffset is how far a node's HTTP port is above its port for peers.
	httpOffset = 100
)

//go:embed config.toml.tmpl
var configTemplate string

// A nodePlan is what init writes for one validator. The template reads the
// exported fields.
type nodePlan struct {
	Self                   int
	PeerListen, HTTPListen string
	AllowedHosts           hostList
	Validators             []transport.Peer
	signer                 crypto.Signer
}

func nodeDir(dir string, i int) string    { return filepath.Join(dir, "node-"+strconv.Itoa(i)) }
func configPath(dir string, i int) string { return filepath.Join(nodeDir(dir, i), "config.toml") }

func initCommand(flags *flag.FlagSet, args []string, stdout io.Writer) error {
	n := flags.Int("n", 6, "validators, unless -hosts lists them")
	dir := flags.String("dir", "", "the `directory` in which to write node-0, node-1 and so on")
	port := flags.Int("port", 7000, "node i listens on `port`+i for peers, and on port+100+i for HTTP")
	hosts := flags.String("hosts", "", "comma-separated `list` of each validator's name or IP address (default: all on "+loopback+")")
	if err := command.ParseFlags(flags, args, "dir"); err != nil {
		return err
	}
	if *hosts != "" && !given(flags, "n") {
		*n = strings.Count(*hosts, ",") + 1
		if *n > httpOffset {
			return fmt.Errorf("-hosts lists %d, more than %d, beyond which the ports for peers and for HTTP overlap", *n, httpOffset)
		}
	}
	plans, err := planCluster(*n, *port, *hosts)
	if err != nil {
		return err
	}
	if err := writeCluster(*dir, plans); err != nil {
		return err
	}
	c, err := loadConfig(configPath(*dir, 0))
	if err != nil {
		return err
	}
	fmt.Fprintf(stdout, "Wrote a committee of %d to %s.\n", *n, *dir)
	if f := c.committee.Budget().Byzantine; f > 0 {
		fmt.Fprintf(stdout, "It tolerates %d faulty, whether crashed or Byzantine.\n", f)
	} else {
		fmt.Fprintln(stdout, "It tolerates NO faulty validator: one Byzantine takes six, and one crash takes four and a budget in the configs.")
	}
	if *hosts != "" {
		fmt.Fprintln(stdout, "Move each node's directory to its host. "+
			"HTTP stays on loopback: set up TLS and tokens before you change http_listen.")
	}
	fmt.Fprint(stdout, "\nRun each in a process of its own:\n")
	for i := range plans {
		fmt.Fprintf(stdout, "  orderer run -config %s\n", configPath(*dir, i))
	}
	fmt.Fprintf(stdout, "\nThen:\n  curl --data-binary hello http://%s/v1/tx\n", c.httpListen)
	return nil
}

func planCluster(n, port int, hostFlag string) ([]nodePlan, error) {
	if n < 1 || n > httpOffset {
		return nil, fmt.Errorf("-n is %d, not from 1 to %d, beyond which the ports for peers and for HTTP overlap", n, httpOffset)
	}
	if most := 65535 - httpOffset - (n - 1); port < 1 || port > most {
		return nil, fmt.Errorf("-port is %d, not from 1 to %d, beyond which the last HTTP port is past 65535", port, most)
	}
	hosts := slices.Repeat([]string{loopback}, n)
	listenHost := loopback
	if hostFlag != "" {
		// Every interface, since behind NAT a host does not own its public address.
		hosts = strings.Split(hostFlag, ",")
		listenHost = ""
	}
	if len(hosts) != n {
		return nil, fmt.Errorf("-hosts lists %d, but -n is %d: leave -n out, or make them agree", len(hosts), n)
	}
	plans := make([]nodePlan, n)
	validators := make([]transport.Peer, n)
	for i, host := range hosts {
		host = strings.Trim(host, " []")
		if err := checkPeerHost(host); err != nil {
			return nil, fmt.Errorf("-hosts: %w", err)
		}
		allowed := hostList{"localhost", loopback, "::1"}
		if !allowed.allows(host) {
			allowed = append(allowed, canonicalHost(host))
		}
		signer, key := crypto.GenerateKey()
		validators[i] = transport.Peer{Key: key, Addr: hostPort(host, port+i)}
		plans[i] = nodePlan{
			Self:         i,
			Validators:   validators,
			signer:       signer,
			AllowedHosts: allowed,
			PeerListen:   hostPort(listenHost, port+i),
			HTTPListen:   hostPort(loopback, port+httpOffset+i),
		}
	}
	return plans, nil
}

func hostPort(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

// writeCluster writes every node's directory, or none.
func writeCluster(dir string, plans []nodePlan) (err error) {
	for i := range plans {
		if _, err := os.Lstat(nodeDir(dir, i)); err == nil {
			return fmt.Errorf("%s exists, and init overwrites nothing: choose another -dir", nodeDir(dir, i))
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	made := 0
	defer func() {
		for i := 0; err != nil && i < made; i++ {
			err = errors.Join(err, os.RemoveAll(nodeDir(dir, i)))
		}
	}()
	for i, plan := range plans {
		if err := os.Mkdir(nodeDir(dir, i), 0o700); err != nil {
			return err
		}
		made++
		if err := plan.write(dir); err != nil {
			return err
		}
	}
	return nil
}

func (p nodePlan) write(dir string) error {
	var text bytes.Buffer
	form := template.Must(template.New("config").Parse(configTemplate))
	if err := form.Execute(&text, p); err != nil {
		return err
	}
	file, err := os.OpenFile(configPath(dir, p.Self), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = text.WriteTo(file)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	// This also syncs the directory.
	return crypto.WriteKeyFile(filepath.Join(nodeDir(dir, p.Self), "key.pem"), p.signer)
}
