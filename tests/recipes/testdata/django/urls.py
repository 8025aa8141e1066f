from django.contrib import admin
from django.urls import path

from django_gateway import whoami

urlpatterns = [path("admin/", admin.site.urls), path("whoami", whoami)]
