package releases

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// A Host stands for one machine, which runs one process at a time. It has two ports on loopback. A process
// inherits the listener for peers as file 3, and that for clients as file 4. The test holds both open, so
// nothing else can take a port while no process runs.
type Host struct {
	// Dir is for the data of its processes.
	Dir string
	// PeerAddr and ClientAddr are the addresses of the two listeners.
	PeerAddr, ClientAddr string

	t         *testing.T
	listeners []*os.File
	logPath   string
	process   *exec.Cmd
}

// NewHost returns a host without a process. The end of the test kills any that it then has.
func NewHost(t *testing.T) *Host {
	h := &Host{t: t, Dir: t.TempDir(), logPath: filepath.Join(t.TempDir(), "log")}
	h.PeerAddr = h.listen()
	h.ClientAddr = h.listen()
	t.Cleanup(func() {
		h.Kill()
		if t.Failed() {
			t.Logf("the last process at %s wrote:\n%s", h.PeerAddr, h.Log())
		}
	})
	return h
}

func (h *Host) listen() (addr string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(h.t, err)
	file, err := listener.File()
	must(h.t, err)
	must(h.t, listener.Close())
	h.t.Cleanup(func() { _ = file.Close() })
	h.listeners = append(h.listeners, file)
	return listener.Addr().String()
}

// Start kills the host's process, if it has one, and starts a program.
func (h *Host) Start(program string, args ...string) {
	h.t.Helper()
	h.Kill()
	log, err := os.Create(h.logPath)
	must(h.t, err)
	defer func() { _ = log.Close() }() // The process has its own copy.
	process := exec.Command(program, args...)
	process.ExtraFiles = h.listeners
	process.Stderr = log
	must(h.t, process.Start())
	h.process = process
}

// Kill ends the host's process with SIGKILL, if it has one, and waits until it is gone.
func (h *Host) Kill() {
	if h.process == nil {
		return
	}
	_ = h.process.Process.Kill() // It may have ended by itself,
	_ = h.process.Wait()         // and then its log says why.
	h.process = nil
}

// Log returns what the latest process has written to standard error.
func (h *Host) Log() string {
	text, _ := os.ReadFile(h.logPath) // There is no file before the first start.
	return string(text)
}
