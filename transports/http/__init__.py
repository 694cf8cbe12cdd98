"""HTTP and HTTPS, as radio servers speak them."""
