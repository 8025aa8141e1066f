package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

// client uses no proxy, and follows no redirect.
var client = &http.Client{
	Transport:     &http.Transport{ResponseHeaderTimeout: 10 * patience}, // a profile answers when it is done
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// open returns the body of an answer of 200.
func open(ctx context.Context, method, url string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return nil, fmt.Errorf("%s %s: %s: %.300q", method, url, response.Status, text)
	}
	return response.Body, nil
}

func get(ctx context.Context, url string) ([]byte, error) {
	body, err := open(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// firstLine decodes the first JSON line of an answer, and waits for no more.
func firstLine[T any](ctx context.Context, method, url string, body []byte) (line T, err error) {
	answer, err := open(ctx, method, url, body)
	if err != nil {
		return line, err
	}
	defer answer.Close()
	err = json.NewDecoder(answer).Decode(&line)
	return line, err
}

// connection sends requests that are written out already. It costs far less
// than an [http.Client], and the client shares its cores with the server.
type connection struct {
	net.Conn
	reader *bufio.Reader
}

func dial(address string) (*connection, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	return &connection{conn, bufio.NewReader(conn)}, nil
}

func (c *connection) exchange(request []byte) (status int, body []byte, err error) {
	if err := c.SetDeadline(time.Now().Add(patience)); err != nil {
		return 0, nil, err
	}
	if _, err := c.Write(request); err != nil {
		return 0, nil, err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}
