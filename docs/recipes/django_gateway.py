from django.contrib.auth.middleware import RemoteUserMiddleware
from django.http import JsonResponse


class GatewayUserMiddleware(RemoteUserMiddleware):
    header = "HTTP_X_REMOTE_USER"


def whoami(request):
    if not request.user.is_authenticated:
        return JsonResponse({}, status=401)
    return JsonResponse({"email": request.user.email})
